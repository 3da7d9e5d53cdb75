"""From a case file to a problem that is ready to solve."""
