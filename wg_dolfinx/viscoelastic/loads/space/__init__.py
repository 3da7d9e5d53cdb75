"""The integrals of a load over cells and facets."""
