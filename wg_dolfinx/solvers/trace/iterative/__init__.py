"""Krylov methods and preconditioners for the traces, which are the unknowns on facets.

Start at `two_level`, the preconditioner: it smooths along `lines` of facets, and solves in the
space that `coarse` makes. `krylov` decides when a solve is accurate. `saddle` adds a pressure in
each cell. Its preconditioner for the pressures is in `swelling`, and has a term for each of the
soft, enclosed regions that `pockets` finds.
"""
