"""The reduced response: a linear body's whole history from a few dozen solves.

The state is a sum of the elastic responses to the loads, and of a few patterns of viscous strain.
Start at `space`, which has the idea. Then:

- `inputs` finds the independent loads, and `patterns` makes a pattern by one solve.
- `basis` keeps the patterns orthonormal, and `states` stores them.
- `modal` is the small system that they obey, and `exact_step` solves its equations.
- `space_error` judges a sum of the states.
- `trajectory` follows a history. `intervals` cuts its loads into polynomials, which `replay` keeps.
- `integrator` chooses between all this and the Laguerre stepper, by the estimates of `costs`.
- `sweep` gives the steady response to loads that oscillate, from `oscillation`.

See docs/method.md and docs/frequency.md.
"""
