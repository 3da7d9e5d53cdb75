"""Mesh files and boxes, with their named regions and boundaries."""

from wg_dolfinx.cases.meshes.named import Group, NamedMesh
from wg_dolfinx.cases.meshes.sources import box, read_mesh

__all__ = ["Group", "NamedMesh", "box", "read_mesh"]
