"""Several controllers on one database: which is active, and keeping the others off the switches."""
