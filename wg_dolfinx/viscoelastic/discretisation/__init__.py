"""The problem in space: what is left to solve is an equation in time.

    ds/dt + rate s = modulus (W du/dt - dg/dt),        Wᵀ Σ weight s + G u + V du/dt = f.

`W` takes a displacement `u` to its *modes*: the coefficients of its weak strain, and of its jumps
between cells and facets, in bases that are orthonormal on each cell. Each *arm* of a material, a
spring and a dashpot in series, has a stress `s` for each mode. `g` is a given strain, and the
other *terms* add `G` and `V`.

Start at `body`, which puts the parts together. `forms` has the scheme in UFL, `geometry` its
variants, `modes` has `W`, and `terms` has one file for each term.
"""
