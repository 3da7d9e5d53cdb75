"""How a load changes in time."""
