"""What changes as one value moves: thresholds of R0, and branches of equilibria."""
