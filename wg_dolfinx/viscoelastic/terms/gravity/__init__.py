"""Buoyancy."""
