"""Where on the mesh a condition acts."""
