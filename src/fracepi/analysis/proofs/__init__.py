"""Global results: well-posedness, Lyapunov functions and Picard iterates."""
