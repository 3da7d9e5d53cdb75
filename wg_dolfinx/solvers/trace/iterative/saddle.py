"""The iterative solver for the traces (the displacements on facets) and the cells' pressures.

Their matrix is the saddle point K = [[S0, Bᵀ], [B, -compliance]]. S0 is the traces' stiffness with
only a moderate bulk modulus, B takes the traces to the growth of each cell's volume, and the
diagonal `compliance` is the material's own give under pressure. GMRES solves it with a
block-triangular preconditioner, which works however incompressible the material is:

- On the left of K, a two-level *cycle* of multigrid stands for S0⁻¹.
- On the right, GMRES's unknown for a cell is not its pressure but its *swelling*: the growth of
  volume that the pressure would cause, scaled to be a length. `Swellings` converts between the
  two, with an approximate inverse of the pressure's Schur complement.

So GMRES solves L K R x = L b, where x holds the traces u and the swellings s:

    R (u, s) = (u, to_pressures(s))
    L (f, g) = (d, from_growths(B d - g)),   where d = cycle(f).

Here f is a force on the traces, and g a growth of each cell. `_multiply` applies K R, and
`_precondition` applies L. With exact inverses, L K R would be block triangular with a unit
diagonal.

Every entry of the residual is then a length, whatever the units and the contrasts. With both parts
on the left, as in PETSc's PCFIELDSPLIT, a residual of 1e-8 can hide an error of order one in a soft
mantle.
"""

from __future__ import annotations

from collections.abc import Callable

from petsc4py import PETSc
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.solvers import garbage
from wg_dolfinx.solvers.petsc_system import Method
from wg_dolfinx.solvers.trace.facets import Facets
from wg_dolfinx.solvers.trace.iterative.krylov import IterativeSystem
from wg_dolfinx.solvers.trace.iterative.swelling import Swellings
from wg_dolfinx.solvers.trace.pressure import Pressure


class KrylovSaddleSystem(IterativeSystem):
    """A system with a pressure. A rank's vectors hold its traces, and then an entry for each cell.

    The base class assembles S0 as `A`, and makes the `ksp` with the cycle as its preconditioner.
    It solves from the PETSc vector `_b` into `_x`, and corrects the result where needed, by calls
    of `_iterate`, `_multiply` and `_facet_norm`. This class widens all that from S0 to K.

    Within a solve, the cells' entries of x are swellings. `_solve` turns them into pressures at the
    end. All ranks must call each method together.

    Args:
        local: This rank's share of S0.
        pressure: The other blocks of K.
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
        self._comm = garbage.lasting(facets.comm)
        self._with_pressures = facets.with_pressures  # The layout of PETSc's vectors for K.
        self._restart = int(method.options["ksp_gmres_restart"])
        self._compliance = pressure.compliance
        facet_stiffness = facets.stiffness(local)  # By facet, the size of the diagonal of S0.
        self._swellings = Swellings(facets, pressure, facet_stiffness)

        # B in PETSc, with zeros in the columns of fixed traces, and work vectors for its products.
        # `facets.free` is 1 at a free trace and 0 at a fixed one, and `rows` makes a PETSc matrix.
        B = pressure.divergence  # (owned cell, trace unknown of this rank, ghosts included)
        self._B = facets.distribution.rows(B @ sparse.diags_array(facets.free))
        self._traces = self._B.createVecRight()
        self._forces = self._B.createVecRight()
        self._by_cell = self._B.createVecLeft()
        # A PETSc vector for K has this rank's owned traces, with no ghosts, and then its cells.
        self._num_owned_traces = self._traces.getLocalSize()
        self._to_destroy: list[PETSc.Object] = [self._B, self._traces, self._forces, self._by_cell]

        # This calls `_set_up`, which needs everything above.
        fixed = facets.constraints.fixed  # The trace unknowns that the supports prescribe.
        super().__init__(local, fixed, facets.distribution, method, prefix)

        # The right-hand side loses `lifting` times the fixed values. The base class has made it
        # from the fixed columns of S0. Those of K have the rows of B below them.
        self.lifting = sparse.vstack([self.lifting, B[:, fixed]], format="csc")
        # The base class's vectors hold only traces. They are replaced by ones with K's layout.
        self._to_destroy += [self._x, self._b]
        self._distribution = self._with_pressures
        self._x = self._with_pressures.vector()
        self._b = self._with_pressures.vector()
        self._preconditioned_rhs = self._with_pressures.vector()
        self._to_destroy.append(self._preconditioned_rhs)

    def _set_up(self) -> None:
        """Take the cycle out of the KSP, and give the KSP the preconditioned K as its matrix."""
        self.ksp.setFromOptions()
        self._cycle = self.ksp.getPC()
        sizes = self._with_pressures.sizes
        product = _MatrixProduct(garbage.weak(self._multiply_and_precondition))
        operator = PETSc.Mat().createPython((sizes, sizes), product, self._comm)
        identity = PETSc.PC().create(self._comm)
        self._to_destroy += [self._cycle, operator, identity]

        self._prepare_preconditioner()
        # A *pocket* is a soft region inside stiffer walls. `Swellings` must know how much each one
        # grows under pressure, and that can be measured only once the cycle is ready.
        self._swellings.measure_pockets(self._inflate)

        # The operator includes the preconditioner already, so the KSP must apply none.
        identity.setType("none")
        self.ksp.setPC(identity)
        self.ksp.setOperators(operator)

    def _inflate(self, pressures: Floats) -> Floats:
        """About B S0⁻¹ Bᵀ p: how much the cells grow as their pressures move the facets."""
        self._by_cell.array[:] = pressures
        self._B.multTranspose(self._by_cell, self._forces)
        self._cycle.apply(self._forces, self._traces)
        self._B.mult(self._traces, self._by_cell)
        return self._by_cell.array_r.copy()

    def _multiply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Set y to K times the traces of x and the pressures that the swellings of x stand for."""
        num_traces = self._num_owned_traces
        self._traces.array[:] = x.array_r[:num_traces]
        pressures = self._swellings.to_pressures(x.array_r[num_traces:])

        # The traces' rows: S0 traces + Bᵀ pressures.
        self._by_cell.array[:] = pressures
        self.A.mult(self._traces, self._forces)
        self._B.multTransposeAdd(self._by_cell, self._forces, self._forces)
        y.array[:num_traces] = self._forces.array_r

        # The cells' rows: B traces - compliance pressures.
        self._B.mult(self._traces, self._by_cell)
        y.array[num_traces:] = self._by_cell.array_r - self._compliance * pressures

    def _precondition(self, residual: PETSc.Vec, y: PETSc.Vec) -> None:
        """Set y to the preconditioner on the left times a residual. They may be one vector."""
        # The cycle turns the unbalanced forces into displacements.
        num_traces = self._num_owned_traces
        self._forces.array[:] = residual.array_r[:num_traces]
        self._cycle.apply(self._forces, self._traces)
        y.array[:num_traces] = self._traces.array_r

        # Those displacements make the cells grow by more than the cells' rows ask for. It is this
        # excess that the pressures must make up for.
        self._B.mult(self._traces, self._by_cell)
        excess_growths = self._by_cell.array_r - residual.array_r[num_traces:]
        y.array[num_traces:] = self._swellings.from_growths(excess_growths)

    def _multiply_and_precondition(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._multiply(x, y)
        self._precondition(y, y)

    def _iterate(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Run GMRES. Its matrix includes the left preconditioner, so b must get that too."""
        self._precondition(b, self._preconditioned_rhs)
        self._run(self._preconditioned_rhs, x)  # The base class's call of the KSP.

    def _facet_norm(self, vector: PETSc.Vec) -> float:
        """The length of a vector without its entries for the cells."""
        self._traces.array[:] = vector.array_r[: self._num_owned_traces]
        return self._traces.norm()

    def _solve(self, rhs: Floats) -> Floats:
        """The traces and the pressures, from GMRES's traces and swellings."""
        solution = super()._solve(rhs)

        # PETSc frees GMRES's basis when the restart changes. That makes room for writing results.
        self.ksp.setGMRESRestart(self._restart + 1)
        self.ksp.setGMRESRestart(self._restart)

        # Unlike PETSc's vectors, this array has the ghost traces too. So the cells do not start at
        # `_num_owned_traces`, and are counted from its end.
        num_cells = len(self._compliance)
        cells = slice(len(solution) - num_cells, None)
        solution[cells] = self._swellings.to_pressures(solution[cells])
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
