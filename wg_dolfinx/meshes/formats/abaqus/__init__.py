"""Abaqus and CalculiX input files: flat, or in parts and instances.

Start with `reader`. `deck` cuts the text into keywords and their data lines, `fields` reads those
lines, and `misspellings` spots a mistyped keyword. `instances` repeats each part where it is used.
`coordinates`, `elements` and `sets` know what the data mean, and `scopes` keeps the labels and
names that each instance defines.

meshio's reader is not used, because it has no notion of parts, surfaces or sets of sets.
"""
