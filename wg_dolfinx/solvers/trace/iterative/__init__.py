"""Krylov methods and preconditioners for the trace system."""
