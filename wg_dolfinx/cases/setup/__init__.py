"""From a case file to a problem that is ready to solve.

Start at `reading`, which turns the file into a checked `Case`, with `amplitude_units` as its last
step. `size` loads the case's mesh, unless the run would not fit in memory. `simulation` joins the
two, and makes the problem. `records` defines the numbers that a simulation reports at each output
time.
"""
