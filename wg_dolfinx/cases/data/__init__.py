"""The data files that a case names."""
