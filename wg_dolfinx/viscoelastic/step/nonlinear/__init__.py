"""One backward Euler step for materials that creep, or whose rates change in time.

Start at `newton`, which solves the step's `equations` by Newton's method. It uses the linear system
of `tangent`, the `line_search`, and the test of `convergence`. The `workspace` keeps what one step
hands on to the next.
"""
