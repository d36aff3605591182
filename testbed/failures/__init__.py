"""Links that fail during a run: when, what is done about it, and what is lost."""
