"""Runs against exact solutions: one run, a convergence study, and the paper's tables.

Start at `verify`, which solves one `run.Run` and measures its errors against `solutions`. A `study`
shares many runs among the ranks (`schedule`) and keeps their results (`store`). `convergence` gives
their orders, and `tables` sets them beside the paper's values.
"""
