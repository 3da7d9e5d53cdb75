"""The area vectors of the lenses between flat triangles and the cylinder or sphere that they mesh.

`lenses.py` uses them so that a sliding support on a round surface lets the body turn, although the
mesh of that surface is faceted.

The *flow* of a motion through a surface is the integral of its normal component. A rotation about
the cylinder's axis, or any axis through the sphere's centre, has no flow through the true surface.
But it has some through each flat triangle. The difference passes through three *lenses*: the
slivers between the straight edges and their arcs. The flow through a lens is the dot product of its
*area vector* with the motion at the edge's middle.

The area vectors are chosen to make that rotation's total flow vanish. By Stokes's theorem, a unit
rotation about the axis a has the flow Σ (a·e) l² / 12 through a flat triangle. The sum is over the
edge vectors e, and l is the length of e. On a cylinder, only the length across the axis counts.
Let ρ be the radius vector to the edge's middle, from a sphere's centre or square to a cylinder's
axis. The lens gets the area vector

    A = l² (ρ × e) / (12 ρ²).

The rotation moves the edge's middle by a × ρ, and ρ·e = 0 since the edge is a chord. So the lens
has the flow A·(a × ρ) = -(a·e) l² / 12, which cancels the edge's term of the sum.

On a cylinder, a translation along the axis must have no flow either. So there the axial part of A
is replaced, by the solution of a linear system. The rotation has no axial part, and is unaffected.

Nothing here communicates, since every rank sees the whole surface.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsqr

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.viscoelastic.discretisation.surface import Surface
from wg_dolfinx.viscoelastic.placement.curves import CORNER_ANGLE
from wg_dolfinx.viscoelastic.supports.faceted.round_surface import RoundSurface, fit_round_surface

# Edge i of a triangle lies opposite its vertex i, and runs from vertex i + 1 to vertex i + 2.
_EDGE_STARTS = [1, 2, 0]
_EDGE_ENDS = [2, 0, 1]
# The middles of those edges in the reference triangle.
EDGE_MIDDLES = np.array([[0.5, 0.5], [0.0, 0.5], [0.5, 0.0]])
# The relative tolerance of the iterative solve for a cylinder. It is about round-off, because any
# flow that is left would brake a motion along the axis.
_SOLVE_TOLERANCE = 1e-14


class Edges(NamedTuple):
    """The edges of some triangles. Both arrays are by triangle and edge.

    Attributes:
        keys: A number that names the edge, and is the same in all the triangles that share it.
        signs: 1 if the triangle runs along the edge from the lower vertex number to the higher
            one, and else -1.
    """

    keys: Indices
    signs: Indices


class SurfaceLenses(NamedTuple):
    """The lenses of a whole surface.

    Attributes:
        fitted: For each triangle, whether it lies on a cylinder or a sphere.
        areas: The area vectors, by triangle, edge and xyz. They are 0 where there is no lens.
    """

    fitted: Mask
    areas: Floats


def edges_of(vertex_numbers: Indices, num_vertices: int) -> Edges:
    """The edges of some triangles, whose vertex numbers are all below `num_vertices`."""
    starts = vertex_numbers[:, _EDGE_STARTS]
    ends = vertex_numbers[:, _EDGE_ENDS]
    keys = np.minimum(starts, ends) * num_vertices + np.maximum(starts, ends)
    return Edges(keys, signs=np.sign(ends - starts))


def find_lenses(surface: Surface) -> SurfaceLenses:
    """Cut a surface at its corners into sheets, and give lenses to the round ones.

    A *corner* is an edge at which the surface turns by `CORNER_ANGLE` or more. A *sheet* is a
    smooth piece, such as the wall or the lid of a can. Each gets its own cylinder or sphere, if one
    fits. The surface's `vertices` are positions, by triangle, vertex and xyz.
    """
    # By triangle and edge, `ridges` has the neighbouring triangle and the angle by which the
    # surface turns towards it. The angle is π where the surface ends.
    ridges = surface.ridges()
    num_triangles = len(surface.vertices)

    # A sheet is a connected set of triangles, where only the smooth edges link them.
    is_smooth = ridges.angles < CORNER_ANGLE  # (triangle, edge)
    triangles, _ = is_smooth.nonzero()
    links = (triangles, ridges.neighbours[is_smooth])
    graph = sparse.coo_array((np.ones(len(triangles)), links), (num_triangles, num_triangles))
    num_sheets, sheet_of = connected_components(graph)

    # An edge has a lens if its two triangles are in one sheet. That includes a corner whose sides
    # are joined by smooth edges elsewhere. Where the surface ends, a triangle is its own neighbour.
    has_neighbour = ridges.angles < np.pi
    own_sheet = sheet_of[:, None]  # (triangle, 1)
    sheet_across = sheet_of[ridges.neighbours]  # (triangle, edge)
    has_lens = has_neighbour & (sheet_across == own_sheet)

    fitted = np.zeros(num_triangles, dtype=bool)
    areas = np.zeros(surface.vertices.shape)  # (triangle, edge, xyz): as many edges as vertices
    for sheet in range(num_sheets):
        members = np.flatnonzero(sheet_of == sheet)
        vertices = surface.vertices[members]
        shape = fit_round_surface(vertices)
        if shape is not None:  # The sheet lies on a cylinder or a sphere.
            fitted[members] = True
            numbers = surface.vertex_numbers[members]
            areas[members] = _area_vectors(shape, vertices, numbers, has_lens[members])
    return SurfaceLenses(fitted, areas)


def _area_vectors(
    shape: RoundSurface, vertices: Floats, vertex_numbers: Indices, has_lens: Mask
) -> Floats:
    """The area vectors of one sheet, by triangle, edge and xyz.

    Args:
        shape: The cylinder or sphere that the sheet lies on. Its matrix `onto_radii` drops the
            part of a vector along a cylinder's axis. For a sphere it is the identity.
        vertices: The positions, by triangle, vertex and xyz.
        vertex_numbers: By triangle and vertex.
        has_lens: By triangle and edge.
    """
    # These three are (triangle, edge, xyz).
    starts = vertices[:, _EDGE_STARTS]
    edges = vertices[:, _EDGE_ENDS] - starts  # e
    radii = (starts + edges / 2 - shape.centre) @ shape.onto_radii  # ρ

    squared_lengths = np.square(edges @ shape.onto_radii).sum(axis=2)  # l², (triangle, edge)
    factors = squared_lengths / (12 * np.square(radii).sum(axis=2))
    areas = np.where(has_lens, factors, 0)[..., None] * np.cross(radii, edges)  # A
    if not shape.is_cylinder:
        return areas

    # A translation along a cylinder's axis must have no flow either. The formula fails to give
    # that at the cylinder's ends. So the axial part of each area vector is replaced by one that
    # cancels the triangle's own area along the axis.
    axis = shape.axis()  # The unit vector a.
    # Half the cross product of two edges is the triangle's own area vector.
    axial_areas = np.cross(edges[:, 0], edges[:, 1]) @ axis / 2  # (triangle,)
    axial_parts = _cancelling_areas(axial_areas, vertex_numbers, has_lens)  # (triangle, edge)
    across_axis = areas @ shape.onto_radii  # (triangle, edge, xyz)
    return across_axis + axial_parts[..., None] * axis


def _cancelling_areas(triangle_areas: Floats, vertex_numbers: Indices, has_lens: Mask) -> Floats:
    """The least signed areas of lenses whose sum round each triangle is minus its given area.

    The result is by triangle and edge. A lens is shared by two triangles, so each edge has just one
    unknown. A triangle takes it with the sign of the direction in which it runs along the edge.
    So each triangle gives the equation

        Σ sign × unknown = -(its given area),   summed over those of its edges that have a lens.

    LSQR finds the least-squares solution of least norm. An edge with no lens is in no equation, and
    so gets 0.
    """
    edges = edges_of(vertex_numbers, vertex_numbers.max() + 1)
    _, unknown_of_edge = np.unique(edges.keys, return_inverse=True)
    unknown_of_edge = unknown_of_edge.reshape(edges.keys.shape)  # (triangle, edge)

    # One equation for each triangle, with an entry for each of its three edges.
    entries = np.where(has_lens, edges.signs, 0.0)
    row_starts = np.arange(0, unknown_of_edge.size + 1, 3)
    matrix = sparse.csr_array((entries.ravel(), unknown_of_edge.ravel(), row_starts))
    solution = lsqr(matrix, -triangle_areas, atol=_SOLVE_TOLERANCE, btol=_SOLVE_TOLERANCE)[0]
    return edges.signs * solution[unknown_of_edge]
