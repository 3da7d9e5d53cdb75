"""The state in time, and the integrators that advance it.

Start at `state`, which has the state and the protocol of an integrator, and `evolution`, the one
object that holds the present state. Linear integrators are built on `step`, a backward Euler solve,
of which `steps` keeps a few. `backward_euler` takes such steps as they are, `laguerre` with
`adaptive` sums them to a tolerance, and `reduced` makes a small model of them. `nonlinear` has the
integrators for a power law, and `choice` picks among all these. `jumps` gives the elastic response
to a sudden load.
"""
