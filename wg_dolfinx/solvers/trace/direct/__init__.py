"""Factorisations of the system for the traces, beyond those that PETSc's options can name.

Start at `blocks`, which takes `serial_lu` on one rank and `substructuring` on several. Both are
for 2D, and order the facets with `ordering`. `saddle` factors traces and pressures together.
"""
