"""The integrators, which take a body from one state in time to the next.

Start at `evolution`, which moves time on. `present` holds the present state, and has the rule for
when the user's inputs are read. `choice` picks the integrator:

- `backward_euler` takes steps of a given size.
- `adaptive` meets a tolerance, with steps that are the series of `laguerre`, sized by `gamma`.
- `reduced/` meets a tolerance with a small model of the body, where that takes fewer solves.
- `nonlinear/` has the integrators for materials that are nonlinear or change in time.

`schedule` checks the times that a user asks for, `initial` makes the state at time 0, and `jumps`
gives the elastic response to a sudden load. `load_scout` tells how far the loads are smooth, and
`stability` warns of a body that is unstable. `forecast` warns of a run that would never end. The
state and the single implicit step are in `../step/`.
"""
