"""Static condensation, and the PETSc solvers of what it leaves.

Static condensation eliminates the unknowns inside each cell before the global solve, and
`condensation` does it for two callers. For users' own forms, start at `condensed` or `nonlinear`.
For the viscoelastic engine, start at `trace`, which solves for the unknowns on facets, and at
`choice`, which picks its direct or iterative method.
"""
