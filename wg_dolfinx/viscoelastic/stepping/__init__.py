"""The state, and the integrators."""
