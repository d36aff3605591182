"""The commands that run experiments, and need no controller of their own."""
