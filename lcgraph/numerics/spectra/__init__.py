"""Linear solvers, eigenvalues and stability."""
