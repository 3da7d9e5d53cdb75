"""The loads and prescribed motions, as vectors that change in time.

Start at `loading.Loading`, which gives those vectors at any time. `separation` writes each load as
a sum of products g(t) F(x) where it can, and `slices` does so for gridded data. Each product
becomes a `standing` part, and a load that is no such sum a `moving` one. `parts` has what the two
kinds share.

The folder `space` integrates a part over its cells or facets, however narrow it is. The folder
`time` finds when a part jumps, bends or does something brief.
"""
