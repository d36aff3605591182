"""The one task that owns all state, and the events and calls that reach it."""
