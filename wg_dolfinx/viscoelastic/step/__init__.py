"""One backward Euler step, from any start. Every integrator is built from such steps.

Start at `linear`, the step for linear materials. It takes the unknowns of `state`, and gives a
`response`. `steps` keeps the sizes of step that were factored last, and `effort` counts the work.
The folder `nonlinear` has the step for all other materials.

Both kinds of step solve the system of `equilibrium`. `cell_factors` makes its matrix, with
`pressure_split` and `pressure_shift` for nearly incompressible bodies. `point_forces` meets the
supports at points, and `braked_turns` keeps a planet from turning. After a linear solve, `kernels`
updates the cells with the `arm_tables`, and `round_off` repairs lost digits. `error_norm` measures
errors.
"""
