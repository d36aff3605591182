"""The solver that splits demands over paths when link prices rise with load."""
