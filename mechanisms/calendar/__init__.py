"""Loads over time, and the terms on which requests are booked."""
