"""One implicit step."""
