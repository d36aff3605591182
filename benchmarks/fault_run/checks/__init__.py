"""What must hold of each answer, during the faults, after healing, and of the final bills."""
