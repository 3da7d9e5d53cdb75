"""Mesh files and boxes, with their named regions, boundaries and points.

Start with `sources.read_mesh`, or with `boxes`. Each gives a `named.NamedMesh`.

A file goes through these stages, all but the last on rank 0 alone:

1. The reader of its format, in `formats`, turns it into `contents.Contents`.
2. `body` checks the cells, and cuts them into simplices.
3. `groups` sorts the file's groups into regions, boundaries and points.
4. `distribution` adds the `fingerprint`, and spreads the mesh over the ranks.

To add a format, write a function from a path to `Contents`, and list it in `sources.READERS`.
"""

from wg_dolfinx.meshes.boxes import box, graded_box
from wg_dolfinx.meshes.named import Group, NamedMesh
from wg_dolfinx.meshes.sources import read_mesh

__all__ = ["Group", "NamedMesh", "box", "graded_box", "read_mesh"]
