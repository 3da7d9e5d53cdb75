"""What is read from a state: fields, probes, reactions, energy, and a copy to resume from.

Start at `fields`. Nothing here knows how a step is made.
"""
