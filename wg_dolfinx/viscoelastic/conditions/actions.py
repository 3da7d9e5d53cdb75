"""Supports and loads as UFL on their facets, checked against each other."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.assembly.geometry import cell_vertices, unit_normals
from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.calculus.values import as_expression, is_zero
from wg_dolfinx.errors import InputError, collective, named, on_any_rank
from wg_dolfinx.viscoelastic.conditions.amplitude import Amplitude
from wg_dolfinx.viscoelastic.conditions.kinds import (
    BodyForce,
    Pressure,
    Support,
    Traction,
    Velocity,
)
from wg_dolfinx.viscoelastic.places import label, whole_cells

_PARALLEL = 1e-10


@dataclass(frozen=True, eq=False)
class Action:
    """A condition, or its normal part, as a vector field on some facets or cells.

    Attributes:
        role: "displacement", "velocity", "traction" or "body".
        where: Its facets of the skeleton, or its owned cells.
        axes: The axes that a support fixes or a load acts along. `None` is the facet's normal.
        given: What the user gave, to recognise a condition that is only repeated.
        on_cells: Whether `where` has cells.
    """

    name: str
    role: str
    where: Mask
    value: Expr
    amplitude: Callable[[float], float] | None
    axes: tuple[int, ...] | None
    given: Any = None
    on_cells: bool = False

    @property
    def is_support(self) -> bool:
        """Whether it prescribes a motion."""
        return self.role in ("displacement", "velocity")

    def projectors(self, skeleton: Skeleton) -> Floats:
        """For each of its facets, the projection onto the directions that it acts in."""
        if self.axes is None:
            normals = unit_normals(cell_vertices(skeleton.submesh)[self.where])
            return normals[:, :, None] * normals[:, None, :]
        diagonal = np.diag(np.isin(np.arange(skeleton.mesh.geometry.dim), self.axes)).astype(float)
        return np.broadcast_to(
            diagonal,
            (int(self.where.sum()), skeleton.mesh.geometry.dim, skeleton.mesh.geometry.dim),
        )


def actions(skeleton: Skeleton, conditions: dict[int, Any], time: fem.Constant) -> list[Action]:
    """The conditions, given by their positions, on the mesh and none in conflict with another."""
    found = []
    for i, condition in conditions.items():
        if not isinstance(condition, Support | Traction | Pressure | BodyForce):
            raise InputError(
                "A condition is a Displacement, Velocity, Traction, Pressure or BodyForce, "
                f"not {condition!r}."
            )
        with named(label(condition, i)):
            found += _bind(skeleton, condition, label(condition, i), time)
    with collective(skeleton.mesh.comm):
        _check_conflicts(skeleton, found)
    return found


def _bind(skeleton: Skeleton, condition: Any, name: str, time: fem.Constant) -> list[Action]:
    mesh, dim, amplitude = skeleton.mesh, skeleton.mesh.geometry.dim, condition.amplitude
    if amplitude is not None and not callable(amplitude):
        amplitude = Amplitude(amplitude)

    def expression(value: Any, *shape: int) -> Expr:
        return as_expression(mesh, value, [shape], "Its value", time)

    if isinstance(condition, BodyForce):
        cells = whole_cells(skeleton, condition.region)
        value = expression(condition.value, dim)
        return [Action(name, "body", cells, value, amplitude, (), on_cells=True)]
    facets = skeleton.facets_in(condition.on, "The boundary")

    def along_normal(role: str, value: Any, sign: int) -> Action:
        if on_any_rank(skeleton.mesh.comm, (skeleton.num_sides[facets] > 1).any()):
            raise InputError("Inner facets have no outward normal. Give a vector instead.")
        vector = sign * expression(value) * ufl.FacetNormal(mesh)
        return Action(name, role, facets, vector, amplitude, None, value)

    if isinstance(condition, Pressure):
        return [along_normal("traction", condition.value, -1)]
    if isinstance(condition, Traction):
        vector = expression(condition.value, dim)
        axes = tuple(axis for axis in range(dim) if not is_zero(vector[axis]))
        return [Action(name, "traction", facets, vector, amplitude, axes)]

    role = "velocity" if isinstance(condition, Velocity) else "displacement"
    if condition.z is not None and dim == 2:
        raise InputError("A 2D problem has no z component. Leave it out.")
    found = [] if condition.normal is None else [along_normal(role, condition.normal, 1)]
    parts = (condition.x, condition.y, condition.z)[:dim]
    axes = tuple(axis for axis, part in enumerate(parts) if part is not None)
    if condition.value is not None:
        vector, axes, given = expression(condition.value, dim), tuple(range(dim)), condition.value
    else:
        vector = ufl.as_vector([0 if part is None else expression(part) for part in parts])
        given = parts
    return found + [Action(name, role, facets, vector, amplitude, axes, given)] * bool(axes)


def _check_conflicts(skeleton: Skeleton, every: list[Action]) -> None:
    supports = [action for action in every if action.is_support]
    held = np.zeros(
        (len(skeleton.facet_measures), skeleton.mesh.geometry.dim, skeleton.mesh.geometry.dim)
    )
    for i, support in enumerate(supports):
        for other in supports[:i]:
            common = support.where & other.where
            mine = support.projectors(skeleton)[common[support.where]]
            theirs = other.projectors(skeleton)[common[other.where]]
            clash = np.linalg.eigvalsh(mine + theirs)[:, -1] > 2 - _PARALLEL
            if clash.any() and not _agree(support, other):
                raise _conflict(
                    skeleton, common, clash, other, support, "prescribe the same motion"
                )
        held[support.where] += support.projectors(skeleton)
    _check_overdetermined(skeleton, supports, held)

    for load in every:
        if load.role != "traction" or is_zero(load.value):
            continue
        free = (
            np.eye(skeleton.mesh.geometry.dim)
            - np.linalg.pinv(held[load.where], _PARALLEL) @ held[load.where]
        )
        directions = load.projectors(skeleton)
        # The load is lost along an axis, or a normal, that has no free part.
        if load.axes is None:
            lost = np.einsum("fij,fji->f", free, directions) < _PARALLEL
        else:
            lost = (np.einsum("fii->fi", free)[:, load.axes] < _PARALLEL).any(axis=1)
        if lost.any():
            facet = np.flatnonzero(load.where)[lost][0]
            support = next(s for s in supports if s.where[facet])
            raise _conflict(
                skeleton, load.where, lost, support, load, "hold and load one direction"
            )


def _check_overdetermined(skeleton: Skeleton, supports: list[Action], held: Floats) -> None:
    """A slanted normal and enough axes are dependent, though no two of them are parallel."""
    for normal in (support for support in supports if support.axes is None):
        axes = held[normal.where] - sum(
            _spread(other, skeleton)[normal.where] for other in supports if other.axes is None
        )
        unfixed = np.einsum("fii->fi", axes) < 0.5
        spanned = (np.einsum("fii->fi", normal.projectors(skeleton)) * unfixed).sum(1) < _PARALLEL
        for other in supports:
            clash = spanned & other.where[normal.where]
            if other.axes is not None and clash.any() and not _agree(normal, other):
                raise _conflict(
                    skeleton, normal.where, clash, other, normal, "prescribe the same motion"
                )


def _spread(action: Action, skeleton: Skeleton) -> Floats:
    everywhere = np.zeros(
        (len(action.where), skeleton.mesh.geometry.dim, skeleton.mesh.geometry.dim)
    )
    everywhere[action.where] = action.projectors(skeleton)
    return everywhere


def _agree(first: Action, second: Action) -> bool:
    if first.axes is None or second.axes is None:
        shared = first.axes or second.axes
        if all(is_zero(action.value) for action in (first, second)):
            return True
        values = [(first.given, second.given)] if shared is None else [(0, 1)]
    else:
        pairs = [(first.value[a], second.value[a]) for a in set(first.axes) & set(second.axes)]
        values = [pair for pair in pairs if not all(map(is_zero, pair))]
    same_history = first.role == second.role and first.amplitude == second.amplitude
    return all(same_history and _number(a) == _number(b) for a, b in values)


def _number(value: Any) -> Any:
    """A value in a form that `==` can compare."""
    if isinstance(value, fem.Constant):
        return float(value.value)
    return repr(value) if isinstance(value, Expr) else value


def _conflict(
    skeleton: Skeleton, facets: Mask, clash: Mask, first: Action, second: Action, what: str
) -> InputError:
    place = cell_vertices(skeleton.submesh)[facets][clash][0].mean(axis=0)
    return InputError(
        f"{first.name} and {second.name} conflict: they {what} on the facet at {place}. "
        "Remove one, or give them different components."
    )
