"""Path searches on a network held as arrays."""
