"""Factorisations of the trace system."""
