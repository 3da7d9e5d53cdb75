"""Mesh files and boxes, with their named regions, boundaries and points.

Start with `read_mesh`, or with `box` or `graded_box`. Each gives a `NamedMesh`.

A file goes through four stages. The reader of its format, in a module named `*_files`, turns it
into `contents.Contents`. `body` checks the cells and cuts them into simplices, `groups` sorts the
groups by their kind, and `named` distributes the result. To add a format, write a function from
a path to `Contents`, and list it in `sources.READERS`.
"""

from wg_dolfinx.meshes.boxes import box, graded_box
from wg_dolfinx.meshes.named import Group, NamedMesh
from wg_dolfinx.meshes.sources import read_mesh

__all__ = ["Group", "NamedMesh", "box", "graded_box", "read_mesh"]
