"""`adaptive`: posted prices that are learned from earlier requests."""
