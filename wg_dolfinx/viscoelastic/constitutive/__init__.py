"""How the materials turn strain into stress, on the cells of a mesh.

Stress and strain are held as *modes*: their coefficients on each cell, in an orthonormal basis.

Start at `arms`, which is all that linear steps need: Maxwell arms side by side, each with a stress
for every mode. `moduli` finds the stiffness of each mode, and `mixing` changes to other modes where
a material couples the plain ones.

Nonlinear steps start at `step_law`, which has what all the materials do over one step. It works on
the `groups` of cells, and adds `creep` and `shifted_rates`. Those two need values at quadrature
points (`pointwise`), and may depend on an `ambient`, such as a temperature.
"""
