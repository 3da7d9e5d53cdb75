"""A two-level preconditioner for the unknowns on facets, built on PETSc's multigrid.

On the fine level, Chebyshev iteration smooths the error. It inverts a block for each facet, or for
each line of strongly coupled facets (see `lines`). The smooth error that is left is solved for in a
*coarse space* of continuous, piecewise linear displacements (see `coarse`). Cockburn, Dubois,
Gopalakrishnan and Tan, IMA J. Numer. Anal. 34, 2014, do the same for the traces of HDG.

`solvers/trace/methods.py` sets it up in three steps:

1. `default_options` gives what PETSc's options can express.
2. `CoarseSpace.configure` adds the interpolation and the coarse matrix, and gives the smoother A.
3. For the default smoother, the caller then installs the *matrix of lines* as the one to invert.
   That is A without the couplings between different lines. A lone facet counts as a line.

The matrix A is a sum of *shares*, one from the cells of each rank. A share is a SciPy matrix in the
rank's *local* unknowns, which include its ghosts. A `Distribution` knows the global numbers of
those, and builds PETSc's matrices from local ones. Its mask `owned` has an entry for each block of
`block_size` unknowns.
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
from wg_dolfinx.solvers.trace.facets import Facets

# PETSc counts its levels from the coarsest, which is 0.
FINE_LEVEL = 1

# In these options, "mg_levels_" is the smoother, and "mg_coarse_" is the coarse solver.
_CYCLE: Options = {
    "ksp_type": "cg",
    "ksp_rtol": 1e-9,
    "ksp_max_it": 5000,
    "ksp_divtol": 1e30,  # A residual that grows for a while is no failure.
    "ksp_guess_type": "fischer",
    "ksp_guess_fischer_model": "1,8",  # Start from a combination of up to 8 earlier solutions.
    "pc_type": "mg",
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_ksp_max_it": 3,
    "mg_coarse_ksp_type": "preonly",
}
# Each rank factors its matrix of lines. In this ordering, a line is a narrow band.
_SMOOTH_BY_LINES: Options = {
    "mg_levels_pc_type": "bjacobi",
    "mg_levels_sub_pc_type": "lu",
    "mg_levels_sub_pc_factor_mat_ordering_type": "rcm",
}
# Chebyshev iteration damps the errors whose eigenvalues lie in a given range. These options make
# that 0.05 to 1.25 times an estimate of the largest eigenvalue. There is a margin at the top since
# an estimate falls short of a few outlying eigenvalues, and the smoother would amplify those.
_ESTIMATE_EIGENVALUES: Options = {
    "mg_levels_ksp_chebyshev_esteig": "0,0.05,0,1.25",  # The zeros ignore the least eigenvalue.
    "mg_levels_ksp_chebyshev_esteig_steps": 20,
}
# Where an upper bound on the eigenvalues is known, the range is from 1/25 of it up to the bound.
# That is the same ratio as for the estimate: 1.25 / 0.05.
_SMOOTHED_RANGE = 25

# The coarse matrix is either factored, or handed to PETSc's algebraic multigrid.
_COARSE_FACTORS: Options = {
    "mg_coarse_pc_type": "cholesky",
    "mg_coarse_pc_factor_mat_solver_type": "mumps",
}
_COARSE_MULTIGRID: Options = {
    "mg_coarse_pc_type": "gamg",
    "mg_coarse_pc_gamg_coarse_eq_limit": 2000,
    "mg_coarse_pc_gamg_threshold": 0.01,
    "mg_coarse_mg_levels_ksp_max_it": 4,
    "mg_coarse_mg_levels_pc_type": "pbjacobi",
}

# Memory peaks while the product A P is held. So a share of A with more than `_LARGE_MATRIX` entries
# is cut into `_NUM_SLICES` slices of rows, which are multiplied one at a time.
_LARGE_MATRIX = 1e6
_NUM_SLICES = 8


def default_options(facets: Facets, given: Options) -> Options:
    """The default options of the Krylov method and its cycle, to suit the user's `given` ones."""
    return {**_CYCLE, **_coarse_options(facets, given), **_smoother_options(facets, given)}


def _coarse_options(facets: Facets, given: Options) -> Options:
    """Factor the coarse matrix while that costs little, and else use algebraic multigrid."""
    num_vertices = facets.mesh.topology.index_map(0).size_global
    num_coarse_unknowns = facets.dim * num_vertices  # One displacement at each vertex.
    is_small = factors_coarse(facets.dim, unknowns=num_coarse_unknowns)  # A limit on their number.
    has_mumps = _has_mumps()
    user_agrees = given.get("mg_coarse_pc_type", "cholesky") == "cholesky"
    return _COARSE_FACTORS if is_small and has_mumps and user_agrees else _COARSE_MULTIGRID


def _has_mumps() -> bool:
    """Whether PETSc has MUMPS. If so, `sparse_direct` chooses it for any number of ranks."""
    options = sparse_direct(ranks=1, symmetric=True)
    return options.get("pc_factor_mat_solver_type") == "mumps"


def _smoother_options(facets: Facets, given: Options) -> Options:
    """What the smoother inverts, and which range of eigenvalues it damps."""
    if "mg_levels_pc_type" in given:  # Nothing is known of the user's own smoother.
        return _ESTIMATE_EIGENVALUES

    # The smoother iterates with B⁻¹ A, where B is the matrix of lines. A is a sum over cells, and a
    # cell couples only its own facets. So no eigenvalue of B⁻¹ A exceeds `most_sides`, the most
    # facets that any cell has. For polytopes that bound is loose, so they get an estimate.
    has_polytopes = facets.most_sides > facets.dim + 1
    user_wants_estimate = "mg_levels_ksp_chebyshev_esteig" in given
    if has_polytopes or user_wants_estimate:
        return {**_SMOOTH_BY_LINES, **_ESTIMATE_EIGENVALUES}

    largest = facets.most_sides
    least = largest / _SMOOTHED_RANGE
    return {**_SMOOTH_BY_LINES, "mg_levels_ksp_chebyshev_eigenvalues": f"{least},{largest}"}


@dataclass(frozen=True)
class CoarseSpace:
    """A subspace of the unknowns on facets.

    Attributes:
        fine: Where the unknowns on facets lie in PETSc's vectors.
        coarse: Where the subspace's own unknowns lie in PETSc's vectors.
        interpolation: P, which takes the local coarse unknowns to the local fine ones.
        rigid_motions: The body's translations and rotations, by local coarse unknown and motion.
    """

    fine: Distribution
    coarse: Distribution
    interpolation: sparse.csr_array
    rigid_motions: Floats

    def configure(self, ksp: PETSc.KSP, local: sparse.bsr_array, definite: bool) -> None:
        """Give a KSP its two levels. Collective.

        Args:
            ksp: The KSP, which has its matrix A already.
            local: This rank's share of A.
            definite: Whether A is known to be positive definite. It is always symmetric.
        """
        coarse_matrix = self.coarse.matrix(self._projected(local), "aij")  # Summed over the ranks.
        symmetry = PETSc.Mat.Option.SPD if definite else PETSc.Mat.Option.SYMMETRIC
        coarse_matrix.setOption(symmetry, True)
        set_near_null_space(coarse_matrix, self.coarse, self.rigid_motions)

        # P is not a sum over the ranks. Each rank gives the rows of the fine unknowns that it owns.
        is_owned = np.repeat(self.fine.owned, self.fine.block_size)  # By local fine unknown.
        owned_rows = self.interpolation[is_owned]  # (owned fine unknown, local coarse unknown)
        # `rows` stacks the ranks' rows, and gives the columns their global coarse numbers.
        interpolation = self.coarse.rows(owned_rows)

        fine_matrix, _ = ksp.getOperators()
        pc = ksp.getPC()
        pc.setType("mg")
        pc.setMGLevels(2)
        pc.setMGInterpolation(FINE_LEVEL, interpolation)
        pc.getMGCoarseSolve().setOperators(coarse_matrix)
        pc.getMGSmoother(FINE_LEVEL).setOperators(fine_matrix)

        # The preconditioner holds references of its own.
        coarse_matrix.destroy()
        interpolation.destroy()

    def _projected(self, local: sparse.bsr_array) -> sparse.bsr_array:
        """This rank's share of the coarse matrix Pᵀ A P."""
        block_size = self.coarse.block_size
        P = self.interpolation.tobsr((self.fine.block_size, block_size))
        num_coarse = P.shape[1]
        total = sparse.bsr_array((num_coarse, num_coarse), blocksize=(block_size, block_size))

        # Pᵀ A P is the sum of P[rows]ᵀ A[rows] P over slices of rows. A facet is one block row.
        num_facets = len(local.indptr) - 1
        num_slices = _NUM_SLICES if local.nnz > _LARGE_MATRIX else 1
        cuts = np.linspace(0, num_facets, num_slices + 1).astype(int)
        for start, stop in itertools.pairwise(cuts):
            rows_of_AP = _slice_of_rows(local, start, stop) @ P
            total += _slice_of_rows(P, start, stop).T @ rows_of_AP
            del rows_of_AP  # It must be gone before the next slice is made.
        return total


def set_near_null_space(matrix: PETSc.Mat, distribution: Distribution, motions: Floats) -> None:
    """Tell algebraic multigrid which vectors cost a matrix no energy. Collective.

    Args:
        matrix: The matrix.
        distribution: Where the local unknowns lie in its vectors.
        motions: The vectors, by local unknown and motion.
    """
    # PETSc needs them orthonormal. With Mᵀ M = L Lᵀ over all ranks, the rows of L⁻¹ Mᵀ are.
    is_owned = np.repeat(distribution.owned, distribution.block_size)  # By local unknown.
    M = motions[is_owned]  # (owned unknown, motion)
    L = np.linalg.cholesky(distribution.comm.allreduce(M.T @ M))
    orthonormal = np.linalg.inv(L) @ M.T  # (motion, owned unknown)

    vectors = []
    for values in orthonormal:
        vector = matrix.createVecRight()
        vector.array[:] = values
        vectors.append(vector)

    space = PETSc.NullSpace().create(vectors=vectors, comm=distribution.comm)
    matrix.setNearNullSpace(space)
    for petsc_object in (space, *vectors):
        petsc_object.destroy()


def _slice_of_rows(matrix: sparse.bsr_array, start: int, stop: int) -> sparse.bsr_array:
    """The block rows from `start` up to `stop`. SciPy cannot slice a matrix of blocks."""
    row_starts = matrix.indptr[start : stop + 1]
    blocks = slice(row_starts[0], row_starts[-1])
    shape = ((stop - start) * matrix.blocksize[0], matrix.shape[1])
    return sparse.bsr_array(
        (matrix.data[blocks], matrix.indices[blocks], row_starts - row_starts[0]), shape
    )
