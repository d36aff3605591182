"""What each switch should hold, and sending it the difference."""
