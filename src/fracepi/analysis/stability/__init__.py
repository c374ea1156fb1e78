"""Local stability of a Jacobian, under any operator and orders."""
