"""Factorisations for the traces (the unknowns on facets), beyond those that PETSc's options name.

Start at `blocks`, which takes `serial_lu` on one rank and `substructuring` on several. Both are
for 2D, and order the facets with `ordering`. `saddle` factors traces and pressures together.
"""
