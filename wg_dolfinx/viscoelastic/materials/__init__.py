"""Material laws: one to a file, with its parameters and their checks.

Every linear law is a sum of Maxwell *arms*: each a spring and a dashpot in series, and all side by
side. Start at `material`, which has what all laws share. Then read `maxwell`, the shortest law,
and after it `prony` and `burgers`.

- `elasticity` has the instantaneous tensors, and `stiffness` the algebra of an anisotropic one.
- `parameters` checks values that may vary in space.
- `creep_law` says what a nonlinear creep must give, and `power_law` is one.
- `thermal` has the ways in which a temperature scales a material's times.
"""
