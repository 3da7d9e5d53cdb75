"""One reader for each format of mesh file. Each turns a path into `contents.Contents`.

`exodus` is a single module. `abaqus`, `gmsh`, `vtu` and `xdmf` each start at their module `reader`.
The other modules are shared: `decoding` turns bytes into text, numbers or XML, `labels` makes
groups of integer arrays, and `polyhedron_streams` reads polyhedra from a flat array.

A reader need not foresee every kind of damage. `sources` reports any error that it raises as a
fault of the file, and puts the file's name before the message.
"""
