"""The slip that a `Fault` prescribes, as a strain that causes no stress.

Start at `slip`. `directions` tells which way each side of the fault moves, and `ends` warns of a
fault that ends within facets.
"""
