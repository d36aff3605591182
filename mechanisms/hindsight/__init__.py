"""The best that could have been done, had the whole trace been known."""
