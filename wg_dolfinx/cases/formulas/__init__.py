"""Formulas in case files, and the places that they choose."""
