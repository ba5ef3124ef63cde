"""Linear solvers for K(w) u = f."""
