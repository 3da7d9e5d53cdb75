"""The direct solver for traces and pressures together, where folding would lose digits."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import SolveError
from wg_dolfinx.solvers.petsc_system import Method, PetscSystem
from wg_dolfinx.solvers.system import SINGULAR_MATRIX
from wg_dolfinx.solvers.trace.facets import Facets
from wg_dolfinx.solvers.trace.pressure import Pressure

# Solves are refined until their relative error is about this.
_ROUND_OFF = 1e-10
# Only MUMPS pivots well enough for zeros on the diagonal. Other packages factor a matrix with this
# much more compliance, relative to the softness, and refinement takes it away again.
_SHIFT = 1e-8


class DirectSaddleSystem(PetscSystem):
    """A pivoted factorisation of the scaled matrix, with as much iterative refinement as it needs.

    The pivot of the mean pressure of a soft, enclosed body is a small difference of large numbers,
    while its residual is not. So refinement restores the digits that the factors lack.
    """

    def __init__(
        self,
        local: sparse.bsr_array,
        pressure: Pressure,
        facets: Facets,
        method: Method,
        prefix: str,
    ) -> None:
        sizes = np.concatenate([facets.stiffness(local), pressure.softness + pressure.compliance])
        # Powers of two scale without round-off, so that opposite normals still cancel.
        self._scale = scale = 2 ** -np.round(np.log2(sizes) / 2)
        fixed, whole = facets.constraints.fixed, facets.with_pressures
        self._pivots = pivots = method.options.get("pc_factor_mat_solver_type") == "mumps"
        shift = 0 if pivots or method.options["ksp_type"] != "preonly" else _SHIFT
        shifted = replace(pressure, compliance=pressure.compliance + shift * pressure.softness)
        super().__init__(_scaled(local, shifted, scale), fixed, whole, method, prefix)
        self._shifts = shift * pressure.softness * scale[local.shape[0] :] ** 2
        lifting = self.lifting
        lifting.data /= scale[lifting.indices] * np.repeat(scale[fixed], np.diff(lifting.indptr))
        self._residual, self._correction = self.A.createVecs()
        try:
            self._refinements = self._count_refinements(local.shape[0]) if self.is_direct else 0
        except SolveError:
            self.destroy()
            raise

    def _count_refinements(self, num_traces: int) -> int:
        """Shake the traces and inflate the cells, and see how much a second solve corrects."""
        local = self._distribution.local
        local[:] = np.random.default_rng(0).uniform(-1, 1, len(local))
        local[num_traces:] += 1
        self._distribution.reduce(self._b)
        self._run(self._b, self._x)
        self._refine()
        error = self._correction.norm() / self._x.norm()
        if not error < 0.3:
            raise self._failure(SINGULAR_MATRIX + ("" if self._pivots else ", or needs MUMPS"))
        return 0 if error <= _ROUND_OFF else math.ceil(math.log(_ROUND_OFF, error)) - 1

    def _refine(self) -> None:
        self.A.mult(self._x, self._residual)
        cells = slice(self._x.getLocalSize() - len(self._shifts), None)
        self._residual.array[cells] += self._shifts * self._x.array_r[cells]
        self._residual.aypx(-1, self._b)
        self._run(self._residual, self._correction)
        self._x.axpy(1, self._correction)

    def _solve(self, rhs: Floats) -> Floats:
        return self._scale * super()._solve(self._scale * rhs)

    def _solve_vectors(self) -> None:
        self._run(self._b, self._x)
        for _ in range(self._refinements):
            self._refine()

    def destroy(self) -> None:
        super().destroy()
        for name in ("_residual", "_correction"):
            if name in vars(self):
                vars(self).pop(name).destroy()


def _scaled(local: sparse.bsr_array, pressure: Pressure, scale: Floats) -> sparse.bsr_array:
    """The whole matrix, times `scale` on both sides. Its zeros on the diagonal are stored."""
    B, cells = pressure.divergence, np.arange(len(pressure.compliance) + 1)
    corner = sparse.csr_array((-pressure.compliance, cells[:-1], cells), (len(cells) - 1,) * 2)
    whole = sparse.block_array([[local.tocsr(), B.T.tocsr()], [B, corner]], format="csr")
    whole.data *= np.repeat(scale, np.diff(whole.indptr))
    whole.data *= scale[whole.indices]
    return sparse.bsr_array((whole.data[:, None, None], whole.indices, whole.indptr), whole.shape)
