"""The solver for quasistatic viscoelasticity.

Start at `problem`, which users call. It states `materials` and `conditions`, sees the `loads` in
space and time, makes the `discretisation` in space, advances it by `stepping`, and reads its
`results`. Each of these folders imports only those before it.
"""
