"""The engine's solver for the traces, which are the unknowns on facets.

Start at `solver`. For each matrix, `choice` picks a family of solvers from the sizes in `work`, and
`methods` turns it into PETSc's settings. The solvers themselves are in `direct` and `iterative`,
and `system` is what the engine gets back. `footprint` foretells their memory.

`constraints` and `pressure` are the caller's input. `facets`, `clusters` and `walls` tell how the
facets and cells are joined, and `sealed` refuses a pressure that nothing determines.
"""
