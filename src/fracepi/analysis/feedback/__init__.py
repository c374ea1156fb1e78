"""Linear feedback toward an equilibrium."""
