"""Keeping what was promised, as time passes and the network changes."""
