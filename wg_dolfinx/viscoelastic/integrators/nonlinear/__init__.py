"""Steps for materials that are nonlinear, or whose times change with the temperature.

`law` says what one implicit step asks of the materials, and `newton` solves that with `tangent`.
`fixed` and `bdf` are the integrators that are made of such steps.
"""
