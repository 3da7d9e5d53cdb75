"""How loads are seen in space and in time."""
