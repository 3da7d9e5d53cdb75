"""Dense cell tensors of UFL forms, on single cells or on patches of cells.

A *patch* is a set of simplices that share one polynomial: a polytope, or just one simplex. Start at
`blocks`, which gives a form's matrix on each of the `patches`, from the `kernels` that `compiling`
gets from FFCx. `lanes` and `simd` lay many small matrices side by side for the processor. Nothing
here knows of weak Galerkin.
"""
