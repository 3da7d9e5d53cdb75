"""Slip on a fault, as a given strain.

The trace on the fault is the mean of the two sides' motion. The cell on one side sees it plus half
of Qb slip, and the other minus half. With that offset d, the modes are W (u + d), so the given
strain is -W d. No mesh is split and no matrix changes.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import ufl

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.assembly.flat import cell_vertices
from wg_dolfinx.calculus.regions import Region, cells_in
from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.calculus.values import as_expression, is_zero
from wg_dolfinx.errors import InputError, collective, on_any_rank
from wg_dolfinx.expressions.evaluation import evaluate
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.conditions.amplitude import Amplitude
from wg_dolfinx.viscoelastic.conditions.fault import Fault
from wg_dolfinx.viscoelastic.discretisation.sides import Sides
from wg_dolfinx.viscoelastic.loads.loading import Loading
from wg_dolfinx.viscoelastic.terms.fault.ends import warn_of_ends
from wg_dolfinx.viscoelastic.terms.term import Feature, GivenStrain, Host, given_strain_of

# Directions this close, in radians, count as the same. It allows for single precision.
_ALIGNED = 1e-5


class Slip(GivenStrain):
    """One fault.

    Its action's value is the slip vector, or else (reverse, left-lateral, opening), of which 2D
    has the first and the last.

    Args:
        fault: What the user gave.
        body: The `Body`, of which only the model need be ready.
        name: What to call it in messages.

    Raises:
        InputError: If it lies on no inner facets, or the slip has no direction on one of them.
    """

    def __init__(self, fault: Fault, body: Host, name: str) -> None:
        self._body, mesh, dim = body, body.model.mesh, body.model.dim
        body.require(Feature.SLIP_ON_FACETS)
        if fault.left_lateral is not None and dim == 2:
            raise InputError("A 2D model has no left_lateral slip. Mesh a thin slab in 3D.")
        facets = _inner_facets(body.model.skeleton, fault.on, name)
        self._sides = sides = Sides(body.cells, facets)
        if fault.slip is None:
            given = [fault.reverse, *[fault.left_lateral] * (dim - 2), fault.opening]
            parts = [
                as_expression(mesh, 0 if part is None else part, [()], "Its slip", body.time)
                for part in given
            ]
            value = ufl.as_vector(parts)
            with collective(body.model.comm):
                frames = _named_frames(sides, [not is_zero(part) for part in parts])
        else:
            value = as_expression(mesh, fault.slip, [(dim,)], "Its slip", body.time)
            frames = _orientations(sides, fault.side, body.model)[:, None, None] * np.eye(dim)
        # The normal points into the cell whose `outward` is -1, and that cell's offset is +1/2.
        self._offsets = -0.5 * sides.outward[:, None, None] * frames
        self._positions, self._count = np.cumsum(facets)[sides.facets] - 1, int(facets.sum())
        amplitude = fault.amplitude
        if amplitude is not None and not callable(amplitude):
            amplitude = Amplitude(amplitude)
        self.actions = [Action(name, "slip", facets, value, amplitude, tuple(range(dim)))]

    def strain(self, loading: Loading, sample: Floats) -> Floats:
        """-W d, for the slip in a sample of the loads."""
        body, (_, per_facet), dim = self._body, self._sides.entries.shape, self._body.model.dim
        slip = np.zeros(self._count * per_facet)
        for term in loading.terms:
            if term.action is self.actions[0] and sample[term.part].any():
                slip += term.values(sample)
        if not slip.any():
            return np.zeros(body.arms.modes.layout.size)
        offsets = slip.reshape(self._count, -1, dim)[self._positions] @ self._offsets
        local = np.zeros(body.cells.layout.size)
        local[self._sides.entries.ravel()] = -offsets.ravel()
        return body.arms.modes.of(local)


given_strain_of.register(Fault, Slip)


def _inner_facets(skeleton: Skeleton, on: Region, name: str) -> Mask:
    comm, inner = skeleton.mesh.comm, skeleton.num_sides > 1
    if callable(on):
        vertices = cell_vertices(skeleton.submesh)
        points = vertices.reshape(-1, vertices.shape[2])
        holds = cells_in(skeleton.mesh, on, points, np.arange(len(points)))
        chosen = holds.reshape(vertices.shape[:2]).all(axis=1) & inner
        if not on_any_rank(comm, chosen.any()):
            raise InputError(
                "Its locator holds at no whole facet inside the body. The mesh must follow a fault."
            )
        owned = inner & (np.arange(len(inner)) < skeleton.index_map.size_local)
        warn_of_ends(comm, name, vertices[owned], chosen[owned], on)
        return chosen
    chosen = skeleton.facets_in(on, "The fault")
    if on_any_rank(comm, (chosen & ~inner).any()):
        raise InputError(
            "It has facets on the boundary. A fault lies inside the body, between cells that share "
            "their nodes."
        )
    return chosen


def _orientations(sides: Sides, side: Any, model: Any) -> Floats:
    """1 where the normal points into the side that moves, and else -1. Collective."""
    dim = model.dim
    field = partial(evaluate, as_expression(model.mesh, side, [(dim,)], "Its side"), model.mesh)
    with collective(model.comm), np.errstate(all="ignore"):
        vectors = sides.values(field, np.full((1, dim), 1 / dim), (dim,))[:, 0]
    vectors = sides.summed(vectors)[sides.facets]
    across = (vectors * sides.normals).sum(axis=1)
    unclear = ~(np.abs(across) > _ALIGNED * np.linalg.norm(vectors, axis=1))
    with collective(model.comm):
        if unclear.any():
            raise InputError(
                f"Its side lies in the fault at {sides.first(unclear)}, so it points into neither "
                "side. Give a vector across the fault."
            )
    return np.sign(across)


def _named_frames(sides: Sides, used: list[bool]) -> Floats:
    """By part of the slip and axis, how the side that the normal points into moves."""
    normals, up = sides.normals, np.eye(len(used))[-1]
    rise = normals[:, -1:]
    sine = np.linalg.norm(normals[:, :-1], axis=1, keepdims=True)
    flat, vertical = sine[:, 0] < _ALIGNED, np.abs(rise[:, 0]) < _ALIGNED
    instead = "Give slip as a vector, with side."
    if any(used[:-1]) and flat.any():
        part = "reverse" if used[0] else "left_lateral"
        raise InputError(
            f"It is flat at {sides.first(flat)}, so it has no dip or strike for {part}. {instead}"
        )
    if used[0] and vertical.any():
        raise InputError(
            f"It is vertical at {sides.first(vertical)}, so it has no hanging wall for reverse. "
            f"{instead}"
        )
    sine = np.maximum(sine, _ALIGNED)
    strike = [np.cross(up, normals) / sine] if len(up) == 3 else []
    return np.stack([np.sign(rise) * (up - rise * normals) / sine, *strike, normals], axis=1)
