"""Case files: from a mesh and one TOML file to results and a checkpoint."""
