"""Krylov methods and preconditioners for the system for the traces.

Start at `two_level`, the preconditioner: it smooths along `lines` of facets, and solves in the
space that `coarse` makes. `krylov` decides when a solve is accurate. `saddle` adds a pressure in
each cell, with a term of its own for each of the soft, enclosed regions that `pockets` finds.
"""
