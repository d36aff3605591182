"""Requests, read from files or generated."""
