"""Find the cells whose mean is the value at each probe.

The fields jump between cells. So a point on a facet or at a vertex gets the mean over the cells
that touch it. Where materials meet, only the cells of the one that is listed first count. A cell
may be a polytope of several simplices, and then it still counts once. A point that is meant to be
on the boundary, but lies just outside the mesh, takes the nearest point of the mesh.

A *probe* is one such point. All ranks know all probes, and each searches the simplices that it
owns. A *pair* is a probe and one simplex.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.reference import barycentric
from wg_dolfinx.errors import InputError
from wg_dolfinx.polytopes.cells import ROUND_OFF
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.placement.nearest import Boundary, barycentric_round_off
from wg_dolfinx.viscoelastic.placement.points import reach

# How far outside a simplex a point may lie, as a fraction of the simplex. The round-off in its
# coordinates is added, which is far more in small cells that are far from the origin.
_SLACK = 1e-8
# Comparing this many pairs of a probe and a box costs about as much as halving the probes again.
_PAIRS_AT_ONCE = 4096


class Places(NamedTuple):
    """Where some probes lie. Each has one pair for each cell that its mean is taken over.

    Attributes:
        probes: The probe of each of this rank's pairs.
        simplices: The simplex of each.
        reference_points: The probe's reference coordinates in the simplex, by pair and axis.
        num_cells: For each probe, the number of its pairs on all ranks.
    """

    probes: Indices
    simplices: Indices
    reference_points: Floats
    num_cells: Indices


class _Boxes(NamedTuple):
    """A box round each of some simplices. The corners are by simplex and axis."""

    simplices: Indices
    lower: Floats
    upper: Floats


def locate_probes(body: Body, positions: Floats, label: Callable[[int], str]) -> Places:
    """Find where some probes lie. Collective.

    Args:
        body: The body.
        positions: By probe and axis.
        label: Gives what messages call the probe of some number.

    Raises:
        InputError: If one is outside the body.
    """
    model = body.model
    places = _find(model, positions)
    if places.num_cells.all():
        return places

    boundary = Boundary(model, body.site.curves, reach(model))
    on_mesh = positions.copy()
    for probe in np.flatnonzero(places.num_cells == 0).tolist():
        nearest = boundary.nearest(positions[probe])
        if not nearest.stands_in:
            where = positions[probe].tolist()
            raise InputError(f"The probe {label(probe)} at {where} {nearest.objection()}.")
        on_mesh[probe] = nearest.position

    places = _find(model, on_mesh)
    if not places.num_cells.all():
        probe = int(places.num_cells.argmin())
        where = positions[probe].tolist()
        objection = boundary.nearest(positions[probe]).objection()
        raise InputError(f"The probe {label(probe)} at {where} {objection}.")
    return places


def _find(model: Model, positions: Floats) -> Places:
    """As `locate_probes`, but a probe that is outside the mesh merely has no cells. Collective."""
    mapping = model.mapping.cells
    groups = _pairs_in_boxes(_boxes(model), positions, np.arange(len(positions)))
    probes, simplices = np.hstack(list(groups))

    # `pull_back` takes and gives the axes (simplex, point, axis). Each pair has one point.
    targets = positions[probes]
    reference_points = mapping.pull_back(targets[:, None], simplices)[:, 0]  # (pair, axis)
    # A point is in a simplex if none of its barycentric coordinates is negative.
    round_off = barycentric_round_off(mapping, simplices, reference_points, targets)
    touches = barycentric(reference_points).min(axis=1) >= -(_SLACK + round_off)

    # The model has a part for each material, so this is larger than any material's number.
    no_material = len(model.parts)
    materials = model.material_of_cell[simplices]
    first_materials = np.full(len(positions), no_material)
    np.minimum.at(first_materials, probes[touches], materials[touches])
    model.comm.Allreduce(MPI.IN_PLACE, first_materials, MPI.MIN)
    candidates = np.flatnonzero(touches & (materials == first_materials[probes]))

    # Of a probe's simplices, keep one for each cell, so that a polytope counts once.
    cells = model.patches.of_cell[simplices]  # The model's "patch" of each "cell".
    probe_and_cell = np.column_stack([probes, cells])[candidates]
    _, one_for_each_cell = np.unique(probe_and_cell, axis=0, return_index=True)
    chosen = candidates[one_for_each_cell]

    num_cells = np.bincount(probes[chosen], minlength=len(positions))
    model.comm.Allreduce(MPI.IN_PLACE, num_cells)
    return Places(probes[chosen], simplices[chosen], reference_points[chosen], num_cells)


def _boxes(model: Model) -> _Boxes:
    """The boxes of the owned simplices, widened by the slack. Ghosts would count twice."""
    num_owned = len(model.material_of_cell)
    lower, upper = model.mapping.cells.bounding_boxes(slice(num_owned))
    margins = _SLACK * (upper - lower).max(axis=1, keepdims=True)
    margins += ROUND_OFF * np.abs(upper).max(axis=1, keepdims=True)
    return _Boxes(np.arange(num_owned), lower - margins, upper + margins)


def _pairs_in_boxes(boxes: _Boxes, positions: Floats, probes: Indices) -> Iterator[Indices]:
    """Find which of some probes lie in which boxes.

    The probes are halved again and again, and each half keeps only the boxes that reach it. So a
    few probes cost a few passes over the boxes, and many cost hardly more.

    Yields:
        Groups of pairs. Each has a row of probes, and a row of simplices.
    """
    coordinates = positions[probes]  # (probe, axis)
    lowest = coordinates.min(axis=0, initial=np.inf)
    highest = coordinates.max(axis=0, initial=-np.inf)
    reaches = ((boxes.lower <= highest) & (lowest <= boxes.upper)).all(axis=1)
    near = _Boxes(boxes.simplices[reaches], boxes.lower[reaches], boxes.upper[reaches])

    if len(probes) == 1 or len(probes) * len(near.simplices) <= _PAIRS_AT_ONCE:
        each = coordinates[:, None]  # (probe, 1, axis), against (box, axis).
        rows, columns = ((near.lower <= each) & (each <= near.upper)).all(axis=2).nonzero()
        yield np.array([probes[rows], near.simplices[columns]])
        return

    longest_axis = (highest - lowest).argmax()
    in_order = probes[coordinates[:, longest_axis].argsort()]
    for half in np.array_split(in_order, 2):
        yield from _pairs_in_boxes(near, positions, half)
