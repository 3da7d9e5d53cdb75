"""Integrators for materials that are nonlinear, or whose relaxation times change during a run.

Both are made of the implicit steps in `step/nonlinear/`. Start at `fixed`, which takes steps of a
given size. `bdf` chooses its steps for a tolerance. For that, `history` has the polynomial through
the last states, `step_error` estimates a step's error, and `next_try` chooses the next order and
size from that. `windows` keeps the steps within what the loads allow, and `energy` integrates the
work and the dissipation.
"""
