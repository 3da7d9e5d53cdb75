"""Dense matrices of UFL forms on each cell, and the tools for working with many of them.

A *patch* is a set of simplices that share one polynomial: a polytope, or just one simplex. Nothing
here knows of weak Galerkin. Start at `blocks`, which gives a form's matrix on each patch.

- From a form to its matrices: `compiling` compiles it, and `form_cache` mends FFCx's cache.
  `kernels` calls the compiled code, `fields` tells where the dofs lie, and `orientation` turns the
  dofs of elements such as Nédélec's. `rank_matrix` serves the forms that have no dense matrices.
- Geometry: `mapping` gives all positions, weights and normals, and `selection` gives them faster
  for a fixed set of simplices. Both rest on `reference`, for the reference simplex, and on `flat`,
  the formulas for flat ones. `topology` and `patches` tell how the cells hang together.
- UFL: `domains` and `measures` let one form mix meshes and tags. `views` shows a parent's functions
  on a submesh, and `patch_means` a function's means on polytopes. `snapshot` notices new data.
- Arrays: `arrays` names their types and has tools for indices. `dense` solves with stacks of small
  matrices.
- Speed: `native` compiles loops with Numba, and `kernel_cache` keeps them on disk. `lanes` and
  `simd` lay many small matrices side by side for the processor.
"""
