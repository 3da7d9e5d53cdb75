"""The reduced response: a linear body's whole history from a few dozen solves.

The state is a sum of the elastic responses to the loads, and of a few patterns of viscous strain.
Start at `space`, which finds those patterns, and `modal`, the small system that they obey.
`inputs` finds the independent loads. `trajectory` follows a history and estimates its error,
`pieces` cuts the history into polynomials, and `integrator` chooses between all this and the
stepper. `sweep` gives the steady response to loads that oscillate. See docs/frequency.md.
"""
