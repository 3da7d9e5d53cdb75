"""Weak Galerkin spaces and derivatives, as plain UFL. Nothing here knows of materials or time.

Start with `space.WeakSpace`. It and `norms.l2_norm` are all that users call.

- `skeleton` holds the mesh of the facets and the measures over it. `cell_measure` lets `dx` take a
  region.
- `projections` computes L2 projections, and `dirichlet` makes boundary conditions from them.
  `facet_projection` writes the projection onto the facets as UFL, for use inside forms.
- `regions` and `values` read and check what users give, and `degrees` bounds its degree.
- `estimators` gives the sizes of the cells, and their shares of an integral.
- `faulted` is a function that knows across which facets it truly jumps.
"""
