"""The scheme of Xiao, Zhu and Xie, for a clamped Maxwell body.

Start at `forms`, which states the scheme in UFL for users' own solvers. `problem` solves the same
scheme with the engine.
"""
