"""The engine's solver for the unknowns on facets."""
