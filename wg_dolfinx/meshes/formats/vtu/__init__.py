"""VTK's .vtu files, and .pvtu files, which list a .vtu file for each piece of a mesh.

Start with `reader`. `cells` turns VTK's cells into elements, and `arrays` decodes the file's
arrays, with the help of `lz4`.

meshio's reader is not used. It shuffles the tags of polyhedra, keeps only the last piece, and
knows neither polyhedra among other cells nor their layout since VTK 9.4.
"""
