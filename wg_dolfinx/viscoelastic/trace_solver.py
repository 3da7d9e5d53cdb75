"""The solver of a problem's trace systems."""

from __future__ import annotations

from scipy import sparse

from wg_dolfinx.solvers.distribution import Distribution
from wg_dolfinx.solvers.options import Options, overridden, sparse_direct
from wg_dolfinx.solvers.system import LinearSystem, Method
from wg_dolfinx.viscoelastic.model import Model
from wg_dolfinx.viscoelastic.supports import Supports


class TraceSolver:
    """Chooses the method once, and makes a system for each step size."""

    def __init__(
        self, model: Model, supports: Supports, matched: bool, options: Options, prefix: str
    ) -> None:
        self._model, self._supports, self._prefix = model, supports, prefix
        self._distribution: Distribution | None = None
        if model.comm.size == 1 and model.dim == 2 and not options:
            self.method = Method(
                "block LU",
                {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_ordering_type": "metisnd"},
                "baij",
            )
        else:
            self.method = Method(
                "MUMPS", overridden(sparse_direct(model.comm.size, True), options), "aij", True
            )

    def system(self, schur: sparse.bsr_array) -> LinearSystem:
        """The solver for this rank's Schur complement."""
        model = self._model
        if self._distribution is None:
            maps = [(model.skeleton.index_map, 1)]
            self._distribution = Distribution(model.comm, maps, model.trace_dofs.shape[1])
        return LinearSystem(
            self._distribution, schur, self._supports.fixed, self.method, self._prefix
        )

    def destroy(self) -> None:
        """Free the PETSc objects."""
        if self._distribution is not None:
            self._distribution.destroy()
        self._distribution = None
