"""Weak Galerkin spaces and derivatives, as plain UFL. Nothing here knows of materials or time.

Start with `space.WeakSpace`, which with `norms.l2_norm` is all that users call. `skeleton` holds
the submesh of facets and the measures over it, `projections` and `facet_projection` the L2
projections, and `regions`, `values` and `degrees` read and check what users give.
"""
