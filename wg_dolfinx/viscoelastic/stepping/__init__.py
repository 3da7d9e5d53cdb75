"""The state in time, and the integrators that advance it.

Start at `state`, which has the state and the protocol of an integrator, and `evolution`, the one
object that holds the present state. Every integrator is built on `step`, a backward Euler solve:
`backward_euler` takes such steps as they are, and `laguerre` with `adaptive` sums them to a
tolerance. `jumps` gives the elastic response to a sudden load.
"""
