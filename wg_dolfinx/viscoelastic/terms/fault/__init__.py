"""Slip on faults."""
