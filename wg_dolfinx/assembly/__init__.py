"""Dense matrices of UFL forms on each cell, and the tools for working with many of them.

A *patch* is a set of simplices that share one polynomial: a polytope, or just one simplex. Nothing
here knows of weak Galerkin. Start at `blocks`, which gives a form's matrix on each patch.

- From a form to its matrices: `compiling`, `kernels`, `fields`, `blocks` and `rank_matrix`.
- Geometry: `mapping` gives all positions, weights and normals. See also `reference`, `topology`
  and `patches`.
- UFL: `domains` and `measures` let one form mix meshes and tags. `snapshot` notices new data.
- Speed: `native` compiles loops with Numba, and `lanes` and `simd` lay many small matrices side
  by side for the processor.
"""
