"""The problem in space: the unknowns of each cell, and the matrix W that gives their strain.

A *patch* is a cell of the method: one simplex, or the simplices of one polytope. Its unknowns are
the displacement u0 inside it and the *traces* ub on its facets. W takes them to the patch's
*modes*: the coefficients of its weak strain, and of the jumps between u0 and ub, in orthonormal
bases. The equation that W enters is in `viscoelastic/body.py`.

Read in this order:

- `model`: the spaces, the geometry, and the materials on their cells.
- `cells`: a rank's patches in batches of one shape, and the vectors of their unknowns.
- `stress_basis`: the polynomials in which stress and strain are expanded.
- `modes`: products with W and its transpose, on all of a rank's patches.
- `mode_assembly`: how W is made from UFL forms.
- `mode_kernels`: the compiled loops of those products.

`sides` finds the patches beside some facets, and `surface` gathers facets from all ranks to see how
they meet. `contrast` warns of a material that varies too much within a cell.
"""
