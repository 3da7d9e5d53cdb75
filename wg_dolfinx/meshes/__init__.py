"""Mesh files and boxes, with their named regions and boundaries."""

from wg_dolfinx.meshes.named import Group, NamedMesh
from wg_dolfinx.meshes.sources import box, read_mesh

__all__ = ["Group", "NamedMesh", "box", "read_mesh"]
