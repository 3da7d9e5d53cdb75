"""Supports and loads, as users state them."""
