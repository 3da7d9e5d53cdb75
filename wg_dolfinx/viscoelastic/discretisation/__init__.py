"""The forms, the geometry and the terms."""
