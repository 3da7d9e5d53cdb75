"""The terms of the equation of equilibrium, one to a file.

`arms` is the material itself. Every other term follows `term.Term`: start there.
"""
