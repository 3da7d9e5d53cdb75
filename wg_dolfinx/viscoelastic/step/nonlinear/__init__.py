"""One implicit step, by Newton's method."""
