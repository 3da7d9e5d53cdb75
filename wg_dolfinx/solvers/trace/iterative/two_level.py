"""A two-level preconditioner: smoothing along lines of facets, and a coarse solve.

The coarse space is an auxiliary space of continuous functions (Cockburn, Dubois, Gopalakrishnan
and Tan, IMA J. Numer. Anal. 34, 2014, for the traces of HDG).
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.solvers.distribution import Distribution
from wg_dolfinx.solvers.options import Options, sparse_direct
from wg_dolfinx.solvers.trace.choice import factors_coarse

PLAIN_OPTIONS: Options = {"ksp_type": "cg", "ksp_rtol": 1e-10}
_CYCLE: Options = {
    "ksp_type": "cg",
    "ksp_rtol": 1e-9,
    "ksp_max_it": 5000,
    "ksp_divtol": 1e30,
    "ksp_guess_type": "fischer",
    "ksp_guess_fischer_model": "1,8",
    "pc_type": "mg",
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_ksp_max_it": 3,
    "mg_coarse_ksp_type": "preonly",
}
_BY_LINES: Options = {
    "mg_levels_pc_type": "bjacobi",
    "mg_levels_sub_pc_type": "lu",
    "mg_levels_sub_pc_factor_mat_ordering_type": "rcm",
}
# An estimate falls short of a few outlying eigenvalues, and the smoother would amplify those.
_ESTIMATED: Options = {
    "mg_levels_ksp_chebyshev_esteig": "0,0.05,0,1.25",
    "mg_levels_ksp_chebyshev_esteig_steps": 20,
}
_FACTORED: Options = {
    "mg_coarse_pc_type": "cholesky",
    "mg_coarse_pc_factor_mat_solver_type": "mumps",
}
_MULTIGRID: Options = {
    "mg_coarse_pc_type": "gamg",
    "mg_coarse_pc_gamg_coarse_eq_limit": 2000,
    "mg_coarse_pc_gamg_threshold": 0.01,
    "mg_coarse_mg_levels_ksp_max_it": 4,
    "mg_coarse_mg_levels_pc_type": "pbjacobi",
}


def options(dim: int, vertices: int, sides: int, given: Options) -> Options:
    """The default options, for cells with at most so many sides.

    The coarse matrix is factored while that costs little.
    """
    small = factors_coarse(dim, dim * vertices)
    named = given.get("mg_coarse_pc_type", "cholesky")
    mumps = sparse_direct(1, symmetric=True).get("pc_factor_mat_solver_type") == "mumps"
    factored = small and mumps and named == "cholesky"
    cycle = {**_CYCLE, **(_FACTORED if factored else _MULTIGRID)}
    if "mg_levels_pc_type" in given:
        return {**cycle, **_ESTIMATED}
    if sides > dim + 1 or "mg_levels_ksp_chebyshev_esteig" in given:
        return {**cycle, **_BY_LINES, **_ESTIMATED}
    # No eigenvalue of block Jacobi exceeds the number of blocks that a cell couples.
    return {**cycle, **_BY_LINES, "mg_levels_ksp_chebyshev_eigenvalues": f"{sides / 25},{sides}"}


@dataclass(frozen=True)
class CoarseSpace:
    """A subspace of the unknowns.

    Attributes:
        interpolation: From the local coarse unknowns to the local fine ones.
        low_energy: The coarse vectors that cost no energy, such as rigid motions, as columns.
    """

    fine: Distribution
    coarse: Distribution
    interpolation: sparse.csr_array
    low_energy: Floats

    def configure(self, ksp: PETSc.KSP, local: sparse.bsr_array, definite: bool) -> None:
        """Give a KSP its two levels."""
        coarse = self.coarse.matrix(self._galerkin(local), "aij")
        coarse.setOption(PETSc.Mat.Option.SPD if definite else PETSc.Mat.Option.SYMMETRIC, True)
        set_near_null_space(coarse, self.coarse, self.low_energy)
        rows = self.interpolation[np.repeat(self.fine.owned, self.fine.block_size)]
        interpolation = self.coarse.rows(rows)
        pc = ksp.getPC()
        pc.setType("mg")
        pc.setMGLevels(2)
        pc.setMGInterpolation(1, interpolation)
        pc.getMGCoarseSolve().setOperators(coarse)
        pc.getMGSmoother(1).setOperators(ksp.getOperators()[0])
        coarse.destroy()
        interpolation.destroy()

    def _galerkin(self, local: sparse.bsr_array) -> sparse.bsr_array:
        """Pᵀ A P, from a few rows of A at a time, since this is when memory peaks."""
        size, fine = self.coarse.block_size, self.fine.block_size
        P = self.interpolation.tobsr((fine, size))
        total = sparse.bsr_array((P.shape[1],) * 2, blocksize=(size, size))
        cuts = np.linspace(0, len(local.indptr) - 1, 9 if local.nnz > 1e6 else 2).astype(int)
        for first, last in itertools.pairwise(cuts):
            total += _rows(P, first, last).T @ (_rows(local, first, last) @ P)
        return total


def _rows(matrix: sparse.bsr_array, first: int, last: int) -> sparse.bsr_array:
    starts = matrix.indptr[first : last + 1]
    part, shape = (
        slice(starts[0], starts[-1]),
        ((last - first) * matrix.blocksize[0], matrix.shape[1]),
    )
    return sparse.bsr_array((matrix.data[part], matrix.indices[part], starts - starts[0]), shape)


def set_near_null_space(matrix: PETSc.Mat, distribution: Distribution, columns: Floats) -> None:
    """Tell algebraic multigrid which local vectors cost no energy."""
    owned = columns[np.repeat(distribution.owned, distribution.block_size)]
    factor = np.linalg.cholesky(distribution.comm.allreduce(owned.T @ owned))
    vectors = [matrix.createVecRight() for _ in range(columns.shape[1])]
    for vector, values in zip(vectors, np.linalg.inv(factor) @ owned.T, strict=True):
        vector.array[:] = values
    space = PETSc.NullSpace().create(vectors=vectors, comm=distribution.comm)
    matrix.setNearNullSpace(space)
    for item in (space, *vectors):
        item.destroy()
