"""What callers ask of bookings: quotes, new flows, changes and releases."""
