"""What a mesh stands for: a solid, or a section of one.

Start at `cartesian`. It has the base class `Geometry`, which is a 3D solid or plane strain, and
says how to add a geometry. Plane stress is there too. `axisymmetry` has the body of revolution.
"""
