"""What lets a body slide round a cylinder or a sphere that is made of flat triangles.

A rotation about the axis carries nothing through a curved triangle of the true surface, but it
does through the flat one. The difference passes through three *lenses*, each between a straight
edge and its arc. So a support holds the flow through a facet together with that through its lenses.

A uniform pressure must stay in balance with such a support. So every facet round an edge gains that
edge's lens, also inside the body, in the mean of its cells' weak gradients. Two facets of each cell
gain it with opposite signs, so the gradient of a linear field stays exact.

By Stokes's theorem, a unit rotation about a has the flow Σ (a·e) l² / 12 through a flat facet. The
sum is over its edges e, and l is the length of e: on a cylinder, only across its axis.
The area vector l² ρ × e / 12 ρ² cancels that exactly, where ρ is the radius to the edge's middle.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.optimize import least_squares
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsqr

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.assembly.flat import cell_vertices, unit_normals
from wg_dolfinx.assembly.lanes import LANES
from wg_dolfinx.assembly.topology import from_owners
from wg_dolfinx.viscoelastic.discretisation.cells import Cells
from wg_dolfinx.viscoelastic.discretisation.mode_kernels import Operator
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.discretisation.sides import Sides
from wg_dolfinx.viscoelastic.supports.faceted.curves import SHARP, ridges, vertex_numbers

# How far a vertex may lie off its cylinder or sphere, as a fraction of the surface's size.
_MISFIT = 1e-5
# Edge i of a triangle runs from its vertex i + 1 to its vertex i + 2.
_FROM, _TO = [1, 2, 0], [2, 0, 1]


class Lenses:
    """The lenses at the edges between some facets of the boundary. Creation is collective.

    Args:
        model: A mesh, and its spaces. One in 2D needs no lenses.
        sliding: The facets.

    Attributes:
        fitted: Those of them that lie on a cylinder or a sphere.
        facets: All the facets that have a lens, inner ones too.
        flows: For each of these, by node and axis, the flow of a trace through its lenses. It is
            counted along the facet's `unit_normals`.
    """

    def __init__(self, model: Model, sliding: Mask) -> None:
        skeleton, comm, element = model.skeleton, model.comm, model.space.trace.element
        self.fitted, self.facets = np.zeros((2, len(sliding)), dtype=bool)
        self.flows = np.zeros((0, element.basix_element.dim, model.dim))
        own = np.flatnonzero(sliding[: skeleton.index_map.size_local])
        if model.dim == 2 or not comm.allreduce(len(own)):
            return
        numbers, corners = vertex_numbers(skeleton), cell_vertices(skeleton.submesh)[own]
        everywhere = [np.concatenate(comm.allgather(part)) for part in (numbers[own], corners)]
        fitted, areas = _lenses(*everywhere)
        marks = np.zeros(len(sliding))
        marks[own] = fitted[comm.exscan(len(own)) or 0 :][: len(own)]
        self.fitted = from_owners(skeleton.index_map, marks) > 0

        count = skeleton.submesh.geometry.index_map().size_global
        (keys, signs), (local, local_signs) = _edges(everywhere[0], count), _edges(numbers, count)
        keys, first = np.unique(keys, return_index=True)
        areas = (areas * signs[..., None]).reshape(-1, 3)[first]
        found = keys.searchsorted(local).clip(max=len(keys) - 1)
        local_signs *= (keys[found] == local) & areas.any(axis=1)[found]
        self.facets = local_signs.any(axis=1)
        at_middles = element.basix_element.tabulate(0, (1 - np.eye(3))[:, 1:] / 2).reshape(3, -1)
        self.flows = at_middles.T @ (areas[found[self.facets]] * local_signs[self.facets, :, None])

    def add_to(self, cells: Cells, operators: list[Operator]) -> None:
        """Add the flows to the mean of the weak gradient, in W of each batch."""
        if not self.facets.any():
            return
        sides = Sides(cells, self.facets)
        flows = self.flows[np.flatnonzero(self.facets).searchsorted(sides.facets)]
        for i, (batch, W) in enumerate(zip(cells.batches, operators, strict=True)):
            own = sides.batches == i
            # The first stress function is the constant whose square has an integral of 1.
            volumes = cells.stress_basis.volumes[batch.patches[sides.rows[own]]]
            scales = sides.outward[own] / np.sqrt(volumes)
            block, lane = np.divmod(sides.rows[own, None, None], LANES)
            nodes = sides.columns[own, ::3, None] // 3
            W.gradient[block, np.arange(3), nodes, lane] += scales[:, None, None] * flows[own]


def _edges(numbers: Indices, count: int) -> tuple[Indices, Indices]:
    """A key for each edge of some triangles, and 1 or -1 for its direction."""
    start, end = numbers[:, _FROM], numbers[:, _TO]
    return np.minimum(start, end) * count + np.maximum(start, end), np.sign(end - start)


def _lenses(numbers: Indices, vertices: Floats) -> tuple[Mask, Floats]:
    """Which triangles lie on a cylinder or a sphere, and the area vector at each of their edges."""
    angles, neighbours = ridges(numbers, vertices)
    smooth, count = angles < SHARP, len(numbers)
    links = np.ones(smooth.sum()), (smooth.nonzero()[0], neighbours[smooth])
    surfaces, labels = connected_components(sparse.coo_array(links, (count, count)))
    shared = (angles < np.pi) & (labels[neighbours] == labels[:, None])
    fitted, areas = np.zeros(count, dtype=bool), np.zeros(vertices.shape)
    for own in (np.flatnonzero(labels == label) for label in range(surfaces)):
        corners = vertices[own]
        if (surface := _surface(corners)) is None:
            continue
        centre, across = surface
        edges = corners[:, _TO] - corners[:, _FROM]
        radii = (corners[:, _FROM] + edges / 2 - centre) @ across
        factors = np.square(edges @ across).sum(axis=2) / (12 * np.square(radii).sum(axis=2))
        fitted[own], areas[own] = True, (factors * shared[own])[..., None] * np.cross(radii, edges)
        if np.linalg.matrix_rank(across, 0.5) == 2:
            axis = np.linalg.eigh(across)[1][:, 0]
            flows = np.cross(edges[:, 0], edges[:, 1]) @ axis / 2
            axial = _cancelling(flows, numbers[own], shared[own])
            areas[own] = areas[own] @ across + axial[..., None] * axis
    return fitted, areas


def _cancelling(flows: Floats, numbers: Indices, shared: Mask) -> Floats:
    """The least flows through the shared edges of some triangles that cancel those through them.

    They stand in for the lenses along a cylinder's axis, which would not cancel at its ends.
    """
    keys, signs = _edges(numbers, numbers.max() + 1)
    edges = np.unique(keys, return_inverse=True)[1].reshape(keys.shape)
    starts = np.arange(0, edges.size + 1, 3)
    sums = sparse.csr_array(((1.0 * signs * shared).ravel(), edges.ravel(), starts))
    return signs * lsqr(sums, -flows, atol=1e-14, btol=1e-14)[0][edges]


def _surface(corners: Floats) -> tuple[Floats, Floats] | None:
    """A centre and the projection on radii, of the cylinder or sphere that triangles lie on."""
    points, normals = np.unique(corners.reshape(-1, 3), axis=0), unit_normals(corners)
    origin, size = points.mean(axis=0), np.ptp(points, axis=0).max()
    points = (points - origin) / size

    def fit(across: Floats) -> tuple[Floats, Floats]:
        y = points @ across
        rows = np.column_stack([2 * y, np.ones(len(y))])
        centre = np.linalg.lstsq(rows, np.square(y).sum(axis=1), rcond=1e-10)[0][:3]
        distances = np.linalg.norm(y - centre, axis=1)
        return centre, distances - distances.mean()

    def normal_to(axis: Floats) -> Floats:
        return np.eye(3) - np.outer(axis, axis) / (axis @ axis)

    guess = np.linalg.eigh(normals.T @ normals)[1]
    axes = guess[:, 0], guess[:, 1:]
    tilt = least_squares(
        lambda tilt: fit(normal_to(axes[0] + axes[1] @ tilt))[1], [0, 0], gtol=1e-15, max_nfev=8
    ).x
    # The cylinder comes first, since two rings of it lie on a sphere too.
    for across in (normal_to(axes[0] + axes[1] @ tilt), np.eye(3)):
        centre, misfits = fit(across)
        if np.abs(misfits).max() < _MISFIT:
            return origin + size * centre, across
    return None
