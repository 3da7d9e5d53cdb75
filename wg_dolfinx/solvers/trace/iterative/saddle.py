"""The iterative solver for the traces (the unknowns on facets) and the cells' pressures together.

Their matrix is the saddle point K = [[S0, Bᵀ], [B, -compliance]]; `Pressure` explains its blocks.
GMRES solves it with a block-triangular preconditioner, which does not lock. That has two parts:

- The two-level *cycle* stands for S0⁻¹. It suits S0, whose bulk modulus is moderate.
- The pressure's Schur complement, compliance + B S0⁻¹ Bᵀ, is close to a mass matrix over the shear
  modulus (Silvester and Wathen, SIAM J. Numer. Anal. 31, 1994; for a varying modulus, Grinevich and
  Olshanskii, SIAM J. Sci. Comput. 31, 2009). The exception is the mean pressure of a *pocket*, a
  soft region inside stiffer walls, which gets a term of its own.

The cycle acts on the left of K, and the Schur complement's inverse on the right. So GMRES's unknown
for a cell is not its pressure but its *swelling*: the growth of volume that the pressure would
cause, as a strain times the size of the body. Every entry of the residual is then a length,
whatever the units and the contrasts. With both parts on the left, as in PETSc's PCFIELDSPLIT, a
residual of 1e-8 can hide an error of order one in a soft mantle.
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
from wg_dolfinx.solvers.trace.iterative.pockets import Pockets, find_pockets
from wg_dolfinx.solvers.trace.pressure import Pressure

# B S0⁻¹ Bᵀ is taken as this times the softness. From 0.3 to 1 the iterations differ by a tenth.
_MASS_FACTOR = 0.6
# The sizes in a cell's row of B add up to its surface, taken as this times its cross-section.
_SURFACE_PER_SECTION = 3
# Neighbours that inflate at once can squeeze a pocket. So the growth that is measured for it counts
# as no more than this factor below the least that was foretold.
_MOST_SQUEEZE = 10


class KrylovSaddleSystem(IterativeSystem):
    """A system with a pressure. Its matrix `A` is S0 alone.

    A rank's vectors hold its traces, and then one entry for each of its cells.

    Args:
        local: This rank's share of S0.
        pressure: The other blocks.
        facets: How the traces lie on the ranks, and which of them are fixed.
        method: The settings of GMRES, and of the cycle for S0.
        prefix: The prefix of its options in PETSc's database.
    """

    def __init__(
        self,
        local: sparse.bsr_array,
        pressure: Pressure,
        facets: Facets,
        method: Method,
        prefix: str,
    ) -> None:
        self._comm = facets.comm
        self._with_pressures = facets.with_pressures
        self._restart = int(method.options["ksp_gmres_restart"])
        self._pockets_by_rung = find_pockets(facets, pressure, facets.stiffness(local))

        # By cell: the Schur complement's diagonal, and the growth of volume for a unit swelling.
        B = pressure.divergence
        self._compliance = pressure.compliance
        self._mass = pressure.compliance + _MASS_FACTOR * pressure.softness
        cells_across = self._comm.allreduce(facets.num_cells) ** (1 / facets.dim)
        self._volume_per_swelling = np.abs(B).sum(axis=1) / (_SURFACE_PER_SECTION * cells_across)

        # B without its fixed columns, and work vectors: u and v for traces, and p for cells.
        self._B = facets.distribution.rows(B @ sparse.diags_array(facets.free))
        self._u, self._p = self._B.createVecs()
        self._v = self._B.createVecRight()
        self._num_traces = self._u.getLocalSize()
        self._to_destroy: list[PETSc.Object] = [self._B, self._u, self._v, self._p]

        # The base class sets up a system for S0, and calls `_set_up` on the way.
        fixed = facets.constraints.fixed
        super().__init__(local, fixed, facets.distribution, method, prefix)

        # Its fixed columns and its vectors are widened, to take in the cells.
        self.lifting = sparse.vstack([self.lifting, B[:, fixed]], format="csc")
        self._to_destroy += [self._x, self._b]
        self._distribution = self._with_pressures
        self._x = self._with_pressures.vector()
        self._b = self._with_pressures.vector()
        self._preconditioned_rhs = self._with_pressures.vector()
        self._to_destroy.append(self._preconditioned_rhs)

    def _set_up(self) -> None:
        """Take the cycle out of the KSP, which gets K with both preconditioners applied instead."""
        self.ksp.setFromOptions()
        self._cycle = self.ksp.getPC()
        sizes = self._with_pressures.sizes
        product = _MatrixProduct(self._multiply_and_precondition)
        operator = PETSc.Mat().createPython((sizes, sizes), product, self._comm)
        identity = PETSc.PC().create(self._comm)
        self._to_destroy += [self._cycle, operator, identity]

        self._cycle.setUp()
        self._cycle.setUpOnBlocks()
        self._measure_pockets()

        identity.setType("none")
        self.ksp.setPC(identity)
        self.ksp.setOperators(operator)

    def _measure_pockets(self) -> None:
        """List all pockets, with their cells and their growth of volume under a unit pressure."""
        members = [sparse.csr_array((0, len(self._mass)))]
        growths = [np.zeros(0)]
        for pockets in self._pockets_by_rung:
            members.append(pockets.members)
            growths.append(self._inflate(pockets))

        self._cells_of_pocket = sparse.vstack(members, format="csr")  # (pocket, cell)
        self._pockets_of_cell = self._cells_of_pocket.T
        self._pocket_growths = np.concatenate(growths)

    def _inflate(self, pockets: Pockets) -> Floats:
        """The growth of each of some pockets, with a unit pressure in all of them at once."""
        self._p.array[:] = pockets.members.sum(axis=0)
        self._B.multTranspose(self._p, self._u)  # the forces
        self._cycle.apply(self._u, self._v)  # the displacements
        self._B.mult(self._v, self._p)  # the cells' growths

        growths = self._comm.allreduce(pockets.members @ (self._p.array_r + self._compliance))
        return np.maximum(growths, pockets.least_give / _MOST_SQUEEZE)

    def _pressures(self, swellings: Floats) -> Floats:
        """The pressures that would cause some swellings: the preconditioner on the right."""
        volumes = swellings * self._volume_per_swelling
        pressures = volumes / self._mass
        if len(self._pocket_growths):
            pocket_volumes = self._comm.allreduce(self._cells_of_pocket @ volumes)
            pressures += self._pockets_of_cell @ (pocket_volumes / self._pocket_growths)
        return pressures

    def _multiply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Set y to K times the traces of x and the pressures that its swellings stand for."""
        num_traces = self._num_traces
        pressures = self._pressures(x.array_r[num_traces:])
        self._u.array[:] = x.array_r[:num_traces]
        self._p.array[:] = pressures

        self.A.mult(self._u, self._v)
        self._B.multTransposeAdd(self._p, self._v, self._v)
        y.array[:num_traces] = self._v.array_r

        self._B.mult(self._u, self._p)
        y.array[num_traces:] = self._p.array_r - self._compliance * pressures

    def _precondition(self, residual: PETSc.Vec, y: PETSc.Vec) -> None:
        """Set y to the preconditioner on the left times a residual. They may be one vector."""
        num_traces = self._num_traces
        self._u.array[:] = residual.array_r[:num_traces]
        self._cycle.apply(self._u, self._v)
        y.array[:num_traces] = self._v.array_r

        self._B.mult(self._v, self._p)
        excess_volumes = self._p.array_r - residual.array_r[num_traces:]
        y.array[num_traces:] = excess_volumes / self._volume_per_swelling

    def _multiply_and_precondition(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._multiply(x, y)
        self._precondition(y, y)

    def _iterate(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._precondition(b, self._preconditioned_rhs)
        self._run(self._preconditioned_rhs, x)

    def _trace_norm(self, vector: PETSc.Vec) -> float:
        self._u.array[:] = vector.array_r[: self._num_traces]
        return self._u.norm()

    def _solve(self, rhs: Floats) -> Floats:
        solution = super()._solve(rhs)

        # A change of length frees GMRES's basis, which makes room for the output of results.
        self.ksp.setGMRESRestart(self._restart + 1)
        self.ksp.setGMRESRestart(self._restart)

        cells = slice(len(solution) - len(self._mass), None)
        solution[cells] = self._pressures(solution[cells])
        return solution

    def destroy(self) -> None:
        super().destroy()
        for petsc_object in self._to_destroy:
            petsc_object.destroy()


class _MatrixProduct:
    """The context of a PETSc matrix that is given by a function, which sets y from x."""

    def __init__(self, product: Callable[[PETSc.Vec, PETSc.Vec], None]) -> None:
        self._product = product

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._product(x, y)
