"""Weak function spaces and their calculus in UFL."""
