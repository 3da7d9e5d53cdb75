"""What a temperature does."""
