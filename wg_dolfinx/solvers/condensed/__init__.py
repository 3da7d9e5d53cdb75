"""Static condensation for users' own block systems."""
