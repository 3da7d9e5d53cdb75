"""Springs on facets: G(u, w) = ∫ k (P ub)·wb, where P projects on the springs' direction."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.assembly.flat import cell_vertices, unit_normals
from wg_dolfinx.assembly.reference import rule
from wg_dolfinx.assembly.simd import LANES
from wg_dolfinx.calculus.values import as_expression
from wg_dolfinx.errors import InputError, collective, on_any_rank
from wg_dolfinx.expressions.program import Program
from wg_dolfinx.viscoelastic.conditions.spring import Spring
from wg_dolfinx.viscoelastic.discretisation.sides import Sides
from wg_dolfinx.viscoelastic.supports.faceted.spring_friction import SpringFriction
from wg_dolfinx.viscoelastic.terms.term import Host, Term, term_of


class Springs(Term):
    """A matrix for each facet, which joins that of one cell beside it. Creation is collective.

    Args:
        spring: What the user stated.
        body: The `Body`.
        name: What messages call it.

    Raises:
        InputError: If a stiffness is negative or not finite, or its direction does not exist.
    """

    def __init__(self, spring: Spring, body: Host, name: str) -> None:
        self._cells, self._model, model = body.cells, body.model, body.model
        dim, size = model.dim, model.trace_dofs.shape[1]
        self._where = where = body.site.facets(spring.on, name)
        self._place = place = body.site.place(where)
        self._matrices = np.zeros((len(place.entities), size, size))
        self._held = np.zeros((len(where), dim, dim))
        self.data: list[Expr] = []
        self._friction: SpringFriction | None = None
        for kind, value, projectors in self._directions(spring, where):
            self.data.append(as_expression(model.mesh, value, [()], "Its stiffness"))
            masses = self._masses(self.data[-1])
            blocks = masses[:, :, None, :, None] * projectors[:, None, :, None, :]
            self._matrices += blocks.reshape(self._matrices.shape)
            self._held[place.entities] += projectors * masses.any(axis=(1, 2))[:, None, None]
            if kind == "normal":
                totals = masses.sum(axis=(1, 2))
                self._friction = SpringFriction(body.site, name, place.entities, totals)

    def _directions(self, spring: Spring, where: Mask) -> list[tuple[str, Any, Floats]]:
        """Each stiffness, with its name and its projectors by facet, or one for all facets."""
        skeleton, axes = self._model.skeleton, np.eye(self._model.dim)
        if spring.z is not None and len(axes) == 2:
            raise InputError("A 2D problem has no z component. Leave it out.")
        inner = (skeleton.num_sides[where] > 1).any()
        if spring.normal is not None and on_any_rank(self._model.comm, inner):
            raise InputError("Inner facets have no outward normal. Give x, y or z instead.")
        normals = unit_normals(cell_vertices(skeleton.submesh)[self._place.entities])
        projectors = {"value": axes[None], "normal": normals[:, :, None] * normals[:, None]}
        projectors |= {kind: np.diag(axis)[None] for kind, axis in zip("xyz", axes, strict=False)}
        return [
            (kind, value, own)
            for kind, own in projectors.items()
            if (value := getattr(spring, kind)) is not None
        ]

    def _masses(self, stiffness: Expr) -> Floats:
        """The integral of the stiffness times each pair of basis functions, by facet."""
        place, program = self._place, Program(stiffness)
        if not all(map(place.knows, program.leaves)):
            raise InputError("Its stiffness is too intricate. Interpolate it into a Function.")
        nodes, weights = rule(place.dim, 2 * place.element.degree + 5)
        points = place.points(place.whole, nodes)
        with collective(place.comm), np.errstate(all="ignore"):
            values = np.broadcast_to(program.results(program.run(points))[0], points.x.shape[1:])
            if len(bad := values[~(np.isfinite(values) & (values >= 0))]):
                raise InputError(f"Its stiffness must be positive and finite, but is {bad[0]:g}.")
        scales, basis = weights[:, None] * place.weights(place.whole, points), place.basis(nodes)
        return np.tensordot(scales * values, basis[:, :, None] * basis[:, None], (0, 0))

    @cached_property
    def _sides(self) -> tuple[Sides, Indices]:
        """The sides of the facets, and the one among them that takes each facet's matrix."""
        sides = Sides(self._cells, self._where)
        facets, first = np.unique(sides.facets, return_index=True)
        return sides, first[facets.searchsorted(self._place.entities)]

    @cached_property
    def _local_matrix(self) -> sparse.coo_array:
        sides, own = self._sides
        i, j = np.broadcast_arrays(sides.entries[own, :, None], sides.entries[own, None])
        shape = (self._cells.layout.size,) * 2
        return sparse.coo_array((self._matrices.ravel(), (i.ravel(), j.ravel())), shape)

    def add_stiffness(self, batch: int, blocks: slice, dt: float, matrices: Floats) -> None:
        """Add G to the matrices, in lanes, of some blocks of a batch."""
        sides, own = self._sides
        block, lane = np.divmod(sides.rows[own] - blocks.start * LANES, LANES)
        here = (sides.batches[own] == batch) & (block >= 0) & (block < len(matrices))
        rows, column = sides.columns[own[here]], (here, None, None)
        matrices[block[column], rows[:, :, None], rows[:, None], lane[column]] += self._matrices[
            here
        ]

    def force(self, displacement: Floats, velocity: Floats | None) -> Floats:
        """-G u, as a local vector."""
        return -(self._local_matrix @ displacement)

    def held(self) -> Floats:
        """The springs' directions on each facet."""
        return self._held

    def check_duration(self, end: float) -> None:
        """Warn if the springs brake the body on a curve by the time `end`."""
        if self._friction:
            self._friction.check(end)

    def reaction(self, trace: Floats, facets: Mask) -> Floats:
        """This rank's share of the springs' force on some facets."""
        entities, chosen = self._place.entities, facets[self._place.entities]
        values = trace.reshape(self._model.trace_dofs.shape)[entities[chosen], :, None]
        return -(self._matrices[chosen] @ values).reshape(-1, self._model.dim).sum(axis=0)


term_of.register(Spring, Springs)
