"""What the auction's relays report, and what they are paid by the rules' counters."""
