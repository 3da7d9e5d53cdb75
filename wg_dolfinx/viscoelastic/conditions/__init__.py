"""Supports and loads, as users state them.

Start at `kinds`, which has the *plain* conditions: prescribed motions and forces. Each turns itself
into `actions`, the vector fields on facets or cells that the rest of the solver works with, so a
new plain condition is one new class. `point` has a place that is a point, and `amplitude` a factor
in time. Each other file states a condition that adds a term or a given strain to the equations;
its twin in `discretisation.terms` has the numerics.
"""
