"""Runs against exact solutions: one run, a convergence study, and the paper's tables.

Start at `verify`, which solves one `run.StudyRun` and measures its errors against `solutions`. A
`study` shares many runs among the ranks, by `schedule`, and keeps their results in a `store`.
`convergence` gives their orders, `plots` draws them, and `tables` sets them beside the paper's.
"""
