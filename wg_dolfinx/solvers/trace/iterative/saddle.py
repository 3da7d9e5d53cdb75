"""The iterative solver for traces and pressures together, which does not lock.

The two-level cycle suits S0, whose bulk modulus is moderate. The pressure's Schur complement
compliance + B S0⁻¹ Bᵀ is close to a mass matrix over μ (Silvester and Wathen, SIAM J. Numer. Anal.
31, 1994; for a varying μ, Grinevich and Olshanskii, SIAM J. Sci. Comput. 31, 2009). The exception
is the mean pressure of a pocket, a soft region inside stiffer walls, which gets a term of its own.
GMRES joins the two in a block-triangular preconditioner.

The cycle acts on the left and the Schur complement's inverse on the right. Every entry of the
residual is then a displacement, whatever the units and the contrasts. With both on the left, as
in PCFIELDSPLIT, a residual of 1e-8 can hide an error of order one in a soft mantle.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.solvers.petsc_system import Method
from wg_dolfinx.solvers.trace.facets import Facets
from wg_dolfinx.solvers.trace.iterative.krylov import IterativeSystem
from wg_dolfinx.solvers.trace.iterative.pockets import PocketFinder
from wg_dolfinx.solvers.trace.pressure import Pressure

# B S0⁻¹ Bᵀ is taken as this times the softness. From 0.3 to 1 the iterations differ by a tenth.
_MASS = 0.6


class KrylovSaddleSystem(IterativeSystem):
    """A system with a pressure, where `A` is S0 and `method` says how to precondition that.

    The KSP's unknowns are the traces and, for each cell, a swelling: the pressure is the one that
    would cause it. A swelling is a volume strain times the size of the body, and so a length.
    """

    def __init__(
        self,
        local: sparse.bsr_array,
        pressure: Pressure,
        facets: Facets,
        method: Method,
        prefix: str,
    ) -> None:
        self._comm, self._whole = facets.comm, facets.with_pressures
        self._restart = int(method.options["ksp_gmres_restart"])
        self._owned: list[PETSc.Object] = []
        B, fixed = pressure.divergence, facets.constraints.fixed
        self._pockets = PocketFinder(facets, pressure).pockets(facets.stiffness(local))
        across = self._comm.allreduce(facets.num_cells) ** (1 / facets.dim)
        self._areas = np.abs(B).sum(axis=1) / (3 * across)
        self._compliance = pressure.compliance
        self._mass = pressure.compliance + _MASS * pressure.softness
        self._B = facets.distribution.rows(B @ sparse.diags_array(facets.free))
        (self._u, self._p), self._v = self._B.createVecs(), self._B.createVecRight()
        self._owned += [self._B, self._u, self._v, self._p]
        super().__init__(local, fixed, facets.distribution, method, prefix)
        self.lifting = sparse.vstack([self.lifting, B[:, fixed]], format="csc")
        self._owned += [self._x, self._b]
        self._distribution = self._whole
        self._x, self._b, self._start = (self._whole.vector() for _ in range(3))
        self._owned.append(self._start)

    def _set_up(self) -> None:
        self.ksp.setFromOptions()
        self._cycle = self.ksp.getPC()
        sizes = (self._whole.sizes,) * 2
        operator = PETSc.Mat().createPython(sizes, _Operator(self._preconditioned), self._comm)
        identity = PETSc.PC().create(self._comm)
        self._owned += [self._cycle, operator, identity]
        self._cycle.setUp()
        self._cycle.setUpOnBlocks()
        self._weigh_pockets()
        identity.setType("none")
        self.ksp.setPC(identity)
        self.ksp.setOperators(operator)

    def _weigh_pockets(self) -> None:
        """Inflate the pockets, those of a rung together, and note how much each one gives."""
        members, gives = [sparse.csr_array((0, len(self._mass)))], [np.zeros(0)]
        for pockets in self._pockets:
            self._p.array[:] = pockets.members.sum(axis=0)
            self._B.multTranspose(self._p, self._u)
            self._cycle.apply(self._u, self._v)
            self._B.mult(self._v, self._p)
            give = self._comm.allreduce(pockets.members @ (self._p.array_r + self._compliance))
            # Neighbours that inflate at once can squeeze a pocket.
            gives.append(np.maximum(give, pockets.least_give / 10))
            members.append(pockets.members)
        self._members, self._gives = sparse.vstack(members, format="csr"), np.concatenate(gives)
        self._in_pockets = self._members.T

    def _pressures(self, swellings: Floats) -> Floats:
        volumes = swellings * self._areas
        pressures = volumes / self._mass
        if len(self._gives):
            totals = self._comm.allreduce(self._members @ volumes)
            pressures += self._in_pockets @ (totals / self._gives)
        return pressures

    def _multiply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        u, v, p, traces = self._u, self._v, self._p, self._u.getLocalSize()
        u.array[:] = x.array_r[:traces]
        p.array[:] = pressures = self._pressures(x.array_r[traces:])
        self.A.mult(u, v)
        self._B.multTransposeAdd(p, v, v)
        self._B.mult(u, p)
        y.array[:traces], y.array[traces:] = v.array_r, p.array_r - self._compliance * pressures

    def _precondition(self, r: PETSc.Vec, y: PETSc.Vec) -> None:
        u, v, p, traces = self._u, self._v, self._p, self._u.getLocalSize()
        u.array[:] = r.array_r[:traces]
        self._cycle.apply(u, v)
        self._B.mult(v, p)
        swellings = (p.array_r - r.array_r[traces:]) / self._areas
        y.array[:traces], y.array[traces:] = v.array_r, swellings

    def _preconditioned(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._multiply(x, y)
        self._precondition(y, y)

    def _iterate(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._precondition(b, self._start)
        self._run(self._start, x)

    def _trace_norm(self, vector: PETSc.Vec) -> float:
        self._u.array[:] = vector.array_r[: self._u.getLocalSize()]
        return self._u.norm()

    def _solve(self, rhs: Floats) -> Floats:
        solution = super()._solve(rhs)
        # A change of length frees GMRES's basis, which makes room for the output of results.
        self.ksp.setGMRESRestart(self._restart + 1)
        self.ksp.setGMRESRestart(self._restart)
        swellings = solution[len(solution) - len(self._mass) :]
        swellings[:] = self._pressures(swellings)
        return solution

    def destroy(self) -> None:
        super().destroy()
        for item in self._owned:
            item.destroy()


class _Operator:
    """The context of a PETSc matrix that is given by its product."""

    def __init__(self, product: Callable[[PETSc.Vec, PETSc.Vec], None]) -> None:
        self._product = product

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._product(x, y)
