"""What every integrator is given: the body, its solver, and the steps that are factored."""

from __future__ import annotations

import math
from typing import Any

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.solvers.trace.solver import TraceSolver
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.ram import steps_kept
from wg_dolfinx.viscoelastic.step.forcing import Forcing
from wg_dolfinx.viscoelastic.step.linear import Response, Step


class Steps:
    """The steps that have been factored lately, and the count of the work done with them.

    Attributes:
        energy: Whether integrators keep the sums for the balance of energy.
        nonlinear: What nonlinear steps share, once one has been taken. It is closed with these.
    """

    def __init__(self, body: Body, solver: TraceSolver, energy: bool) -> None:
        self.body, self.solver, self.energy = body, solver, energy
        self.forcing = Forcing(body)
        self.solves = self.factorisations = self.iterations = 0
        self._kept: list[Step] = []
        self.nonlinear: Any = None
        self._most = 1

    def of(self, dt: float) -> Step:
        """The step of this size, factored now unless it is at hand."""
        for i, size in enumerate([step.dt for step in self._kept]):
            if math.isclose(size, dt, rel_tol=1e-10):
                self._kept.insert(0, self._kept.pop(i))
                return self._kept[0]
        while len(self._kept) >= self._most:
            self._kept.pop().equilibrium.system.destroy()
        self._kept.insert(0, Step(self, dt))
        self.factorisations += 1
        size = sum(cells.upper.nbytes for cells in self._kept[0].equilibrium.condensations)
        self._most = steps_kept(self.body.comm.allreduce(size))
        return self._kept[0]

    def work(self, responses: list[Response]) -> Floats:
        """This rank's work of each response's loads (rows) along each one's increment (columns)."""
        forces = [(response.forces, response.reaction) for response in responses]
        works = self.forcing.work(forces, [response.increment for response in responses])
        if self.body.given_strains:
            for row, response in zip(works, responses, strict=True):
                stress = self.body.arms.stress(response.arms)
                row -= [0 if other.growth is None else stress @ other.growth for other in responses]
        return works

    def close(self) -> None:
        """Free the PETSc objects. A later step makes them again."""
        while self._kept:
            self._kept.pop().equilibrium.system.destroy()
        if self.nonlinear:
            self.nonlinear.close()
        self.solver.destroy()
