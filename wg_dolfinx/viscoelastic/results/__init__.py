"""What is read from a state. Nothing here knows how a step is made.

Start at `fields`, which gives DOLFINx functions. `live` keeps some of them up to date. `probes`
gives values at the points that `probe_places` locates, `reactions` the forces of the supports, and
`energy` the balance of energy. `frequency` gives the like results for loads that oscillate, and
`overview` sums up the input before any solve.

`saving` makes a copy of a state to resume from, with `stored_motion` and `stored_arms`.
`fingerprint` tells whether such a copy fits a problem.
"""
