"""A weak vector field whose cell part is recovered only when it is read."""

from __future__ import annotations

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.viscoelastic.stepping.step import Step


class Motion:
    """A displacement or a velocity.

    Attributes:
        trace: Its trace vector, in the facets' frames.
    """

    def __init__(self, cell: Floats, trace: Floats) -> None:
        self._cell, self.trace = cell, trace
        self._pending: tuple[Step, Floats] | None = None

    def add(self, step: Step, local: Floats, trace: Floats) -> None:
        """Add an increment that is given in the unknowns of a step."""
        self.trace += trace
        if self._pending is not None and self._pending[0] is step:
            self._pending[1].__iadd__(local)
        else:
            self.recover()
            self._pending = step, local.copy()

    def recover(self) -> Floats:
        """The dofs of its cell part."""
        if self._pending is not None:
            step, local = self._pending
            self._cell, self._pending = self._cell + step.cell_dofs(local), None
        return self._cell
