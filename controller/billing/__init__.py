"""What tenants may spend and book, and what they are billed."""
