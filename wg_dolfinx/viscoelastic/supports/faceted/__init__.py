"""All that makes up for flat facets on a curve."""
