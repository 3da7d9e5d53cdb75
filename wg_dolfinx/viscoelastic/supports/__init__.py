"""What holds the body."""
