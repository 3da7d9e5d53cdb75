"""Static condensation, and the PETSc solvers of what it leaves.

Static condensation eliminates the unknowns inside each cell before the global solve. It has two
callers, each with a folder:

- `condensed` solves users' own forms.
- `trace` solves for the viscoelastic engine's unknowns on facets, directly or iteratively.

The modules here serve both. Start at `condensation`, which does the elimination. `local_matrix`
adds up what is left on one rank, `distribution` moves it into PETSc, and `system` and
`petsc_system` solve it. `free_modes` deals with a matrix that is singular in a known way.
"""
