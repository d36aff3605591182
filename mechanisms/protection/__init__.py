"""Protected flows: the search for a working path with its backup, and what the pair costs."""
