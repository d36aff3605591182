"""The plain values that every part of the controller shares: ports, matches, flows and callers."""
