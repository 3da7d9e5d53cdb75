"""Static condensation, and the PETSc solvers of what it leaves.

Static condensation eliminates the unknowns inside each cell before the global solve. It has two
callers, each with a folder:

- `condensed` solves users' own forms.
- `trace` solves for the viscoelastic engine's unknowns on facets, directly or iteratively.

The modules here serve both:

- `condensation` does the elimination. Start there.
- `local_matrix` adds up what is left on one rank, and `distribution` moves it into PETSc.
- `system` is the base of all linear solvers, and `petsc_system` is the one built on PETSc's KSP.
  `options` has the defaults of its direct solves, and merges the user's options with them.
  `unused_options` warns of those that nothing reads.
- `factor_failures` gives MUMPS more workspace, or says why a factorisation has failed.
- `garbage` frees the PETSc objects of problems that were not closed.
- `round_off` refines a solution that has lost digits.
- `free_modes` deals with a matrix that is singular in a known way.
"""
