"""Gmsh's .msh files, in versions 2.2 and 4.1, as text or binary.

Start with `reader`. `sections` cuts a file up and hands out its numbers, `version_2` and
`version_4` know what those numbers mean, and `records` is the form that both give them in.

The layout is that of "MSH file format" in Gmsh's reference manual. meshio's reader is not used,
because it loses groups that overlap or share a name, and sections that are repeated.
"""
