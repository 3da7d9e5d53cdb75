"""Static condensation for users' own block systems.

A *local* field has its dofs inside single cells, and is eliminated cell by cell. The other fields
are *global*, and go into a PETSc matrix. Start at `linear` or `nonlinear`, which have the public
classes. Both hand their linear solves to `inverse`, which ties the rest together:

- `block_forms` and `blocks` check the user's forms, and sort the fields into local and global.
- `unknowns` lays all the fields out in one vector.
- `elimination` removes the local fields, with the cell factors of `pivoting`.
- `global_system` solves for the global fields, and `nullspace` deals with a singular matrix.

`newton_system` has the residual and the Jacobian that `nonlinear` gives to PETSc.
"""
