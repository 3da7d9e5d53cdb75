"""The integrals of a load over cells and facets, however narrow the load is.

Start at `integral.Integral`, which integrates one field over the cells or facets that a load
covers. `simplices` gives quadrature on these, and `domain` turns the integrals into a vector.
`planning` first divides them into smaller simplices, the `pieces`, on each of which a quadrature
rule can follow the field. A `division` is that work in progress.

1. `cutter` cuts wherever the field jumps or bends. It uses `locator_cuts` for regions that a Python
   function describes, and `front_cuts` with `linearising` for surfaces that an expression gives.
2. `refining` halves the pieces on which the field is smooth but narrow.

`compiled` chooses between this and an ordinary form. `gridded` integrates a grid at all its times
at once, and `projection` integrates initial data as if they were loads.
"""
