"""How loads are seen in space and in time.

Start at `loading.Loading`, which turns actions into vectors at any time. Each action's value is
split into products g(t) F(x) where it can be (`separation`, `slices`), and each part is one of the
classes in `parts`. In space, `integral` integrates a part over a `place`: `cutting` cuts cells
and facets where it jumps or bends, and `refining` halves the `pieces` where it is narrow. In time,
`time_factors` and `breaks` know where it jumps or bends, `scanning` finds what is brief, and
`time_fit` gives the integrators polynomials that miss nothing. `missing` notices what fixed steps
skip, and `projection` integrates initial data in the same way.
"""
