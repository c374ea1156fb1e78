"""Short formulas for what is already known as numbers."""
