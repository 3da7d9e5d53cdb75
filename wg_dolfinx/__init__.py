"""Weak Galerkin finite elements and quasistatic viscoelasticity for FEniCSx."""
