"""Watching, by the switches' counters, that what enters a flow or a link also leaves it."""
