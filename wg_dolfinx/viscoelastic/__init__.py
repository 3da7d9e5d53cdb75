"""Quasistatic viscoelasticity: materials, conditions, forms and time stepping."""
