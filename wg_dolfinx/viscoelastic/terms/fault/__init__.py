"""The slip that a `Fault` prescribes, as a strain that causes no stress.

Start at `slip`. `directions` tells which way each side of the fault moves. For slip by name, `dips`
keeps one sense along each connected part of it, which `sheets` finds. `ends` warns of a fault that
ends within facets.
"""
