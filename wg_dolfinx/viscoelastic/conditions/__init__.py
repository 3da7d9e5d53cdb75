"""Supports and loads, as users state them.

Start at `kinds`, which has the *plain* conditions: prescribed motions and forces. Each turns itself
into `actions`, the vector fields on facets or cells that the rest of the solver works with. So a
new plain condition is one new class.

Conditions are made of a `value`, an `amplitude`, which is a factor in time, and a place, which may
be a `point`. `timeline` converts between the user's times and the engine's.

`spring`, `buoyancy`, `fault` and `temperature` state conditions that add more to the equations than
a force. Their numerics are in `viscoelastic.terms`.
"""
