"""A sample of the loads, as the vectors that a step needs, and the work that they do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.step.state import Unknowns

# So many body forces g(t) F(x) keep their F in a step's own terms.
_MOST_SHAPES = 4


@dataclass(frozen=True, eq=False)
class Forces:
    """This rank's share of the forces.

    Attributes:
        body: Pairs of a factor and a local vector, by a key under which a step may keep the vector.
        traction: A trace vector, or `None` for zero.
    """

    body: dict[int, tuple[float, Floats]]
    traction: Floats | None


class Forcing:
    """Takes a body's samples apart."""

    def __init__(self, body: Body) -> None:
        self._body, self._size = body, body.model.trace_dofs.size
        self._shapes: dict[int, tuple[Floats | None, Floats]] = {}
        self._terms = [term for term in body.loading.terms if term.action.role == "body"]

    def forces(self, sample: Floats) -> Forces:
        """The forces of a sample."""
        loading, terms, found = self._body.loading, self._terms, {}
        if len(terms) > _MOST_SHAPES or any(term.shape is None for term in terms):
            moments = loading.vector("body", sample, self._body.cells.to_cell_dofs.shape[0])
            found[-1] = 1.0, moments @ self._body.cells.to_cell_dofs
        for i, term in enumerate(() if found else terms):
            if i not in self._shapes or self._shapes[i][0] is not term.shape:
                matrix = self._body.cells.to_cell_dofs
                self._shapes[i] = term.shape, term.shape @ matrix[term.places]
            found[i] = float(sample[term.part.start]), self._shapes[i][1]
        if (relief := self._body.free.relief(loading, sample)) is not None:
            found[-2] = 1.0, relief
        return Forces(found, loading.vector("traction", sample, self._size))

    def moved(self, start: Unknowns, sample: Floats, dt: float) -> Floats | None:
        """The increment of the fixed unknowns over a step, or `None` for zero."""
        loading, supports = self._body.loading, self._body.supports
        moved = -(supports.displaced @ start.displacement.trace)
        for role, scale in (("displacement", 1), ("velocity", dt)):
            if (vector := loading.vector(role, sample, self._size)) is not None:
                moved += scale * (supports.from_values @ vector)
        return moved if moved.any() else None

    def work(self, forces: Sequence[tuple[Forces, Floats]], motions: Sequence[Motion]) -> Floats:
        """The work of each pair of forces and reactions (rows) along each motion (columns)."""
        fixed = np.array([self._body.supports.directions @ motion.trace for motion in motions])
        works = np.array([reaction for _, reaction in forces]) @ fixed.T
        along: dict[int, Floats] = {}
        for row, (own, _) in zip(works, forces, strict=True):
            for scale, force in (pair for pair in own.body.values() if pair[0]):
                if id(force) not in along:
                    along[id(force)] = np.array([force @ motion.local for motion in motions])
                row += scale * along[id(force)]
            if own.traction is not None:
                row += [own.traction @ motion.trace for motion in motions]
        return works
