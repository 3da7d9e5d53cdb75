"""Static condensation, and the PETSc solvers of what it leaves."""
