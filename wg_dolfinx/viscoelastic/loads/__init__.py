"""The loads and prescribed motions, as vectors that change in time.

Start at `loading.Loading`, which gives those vectors at any time. `separation` writes each load as
a sum of products g(t) F(x) where it can, and `slices` does so for gridded data. Each product, or a
load that is none, becomes one of the `parts`.

The folder `space` integrates a part over its cells or facets, however narrow it is. The folder
`time` finds when a part jumps, bends or does something brief.
"""
