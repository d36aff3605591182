"""What a run produced, and its totals."""
