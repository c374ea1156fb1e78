"""Finding every equilibrium, and the formulas of each."""
