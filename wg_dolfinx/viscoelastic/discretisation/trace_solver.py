"""The solver of a problem's trace systems."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.assembly.geometry import num_local, sum_over_ranks
from wg_dolfinx.assembly.patches import barycentric
from wg_dolfinx.solvers import block_lu, substructuring, two_level
from wg_dolfinx.solvers.choice import Choice, choose
from wg_dolfinx.solvers.distribution import Distribution
from wg_dolfinx.solvers.krylov import KrylovSystem, Method
from wg_dolfinx.solvers.options import Options, overridden, sparse_direct
from wg_dolfinx.solvers.system import LinearSystem
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.discretisation.rigid import rigid_motions
from wg_dolfinx.viscoelastic.discretisation.supports import Supports


class TraceSolver:
    """Chooses the method once, and makes a system for each step size.

    Attributes:
        name: What a run reports.
    """

    def __init__(
        self, model: Model, supports: Supports, matched: bool, options: Options, prefix: str
    ) -> None:
        self._model, self._supports, self._prefix = model, supports, prefix
        database = PETSc.Options(prefix)
        options = {**options, **database.getAll()} if prefix else options
        choice = self._choice(matched)
        if choice == Choice.BY_BLOCKS and not options:
            self._method = None
            self.name = block_lu.NAME if model.comm.size == 1 else substructuring.NAME
        else:
            self._method = self._krylov_method(choice, options)
            self.name = self._method.name

    def _choice(self, matched: bool) -> Choice:
        model = self._model
        skeleton, per_facet = model.skeleton, model.trace_dofs.shape[1]
        touched = np.zeros(len(model.trace_dofs))
        touched[skeleton.facets[skeleton.facets >= 0]] = 1
        ranks = sum_over_ranks(skeleton.index_map, touched)[: skeleton.index_map.size_local]
        shared = model.comm.allreduce(int((ranks > 1).sum())) * per_facet
        slow = not matched or any(part.nearly_incompressible() for part in model.parts)
        unknowns = skeleton.index_map.size_global * per_facet
        if model.dim == 3:
            # A polyhedron couples more unknowns than a tetrahedron, which fills the factor.
            sides = model.comm.allreduce(int((skeleton.facets >= 0).sum()))
            unknowns *= sides / (4 * model.comm.allreduce(len(model.patches)))
        choice = choose(model.dim, unknowns, shared, model.comm.size, slow)
        # Stiff dashpots beside rollers give pivot blocks that PETSc inverts poorly.
        rollers = (np.bincount(self._supports.fixed // per_facet) % per_facet).any()
        if choice == Choice.BY_BLOCKS and model.comm.size == 1 and rollers and not matched:
            return Choice.SPARSE_DIRECT
        return choice

    def _krylov_method(self, choice: Choice, given: Options) -> Method:
        iterate = choice == Choice.TWO_LEVEL or given.get("ksp_type", "preonly") != "preonly"
        if given.get("pc_type", "mg" if iterate else None) == "mg":
            options = overridden(two_level.OPTIONS, given)
            return Method(two_level.NAME, options, "baij", True, self._add_levels)
        options = overridden(sparse_direct(self._model.comm.size, symmetric=True), given)
        if options["pc_type"] in ("lu", "cholesky", "redundant"):
            package = options.get("pc_factor_mat_solver_type", "petsc")
            return Method(f"sparse {options['pc_type']} ({package})", options, symmetric=True)
        options = {"ksp_type": "cg", **options}
        name = f"{options['ksp_type']} with {options['pc_type']}"
        return Method(name, options, "aij", True, self._add_rigid_motions)

    @cached_property
    def _distribution(self) -> Distribution:
        model = self._model
        return Distribution(model.comm, [(model.skeleton.index_map, 1)], model.trace_dofs.shape[1])

    @cached_property
    def _coarse(self) -> two_level.CoarseSpace:
        """Continuous, piecewise linear displacements on the skeleton."""
        model, submesh = self._model, self._model.skeleton.submesh
        index_map, corners = submesh.geometry.index_map(), submesh.geometry.dofmaps[0]
        weights = barycentric(model.space.trace.element.basix_element.points)
        blocks = np.einsum("nv,fij->fvnji", weights, self._supports.frames)
        per_facet = model.trace_dofs.shape[1]
        interpolation = sparse.bsr_array(
            (
                blocks.reshape(corners.size, per_facet, model.dim),
                corners.ravel(),
                np.arange(len(corners) + 1) * model.dim,
            ),
            shape=(model.trace_dofs.size, num_local(index_map) * model.dim),
        )
        coarse = Distribution(model.comm, [(index_map, 1)], model.dim)
        motions = self._rigid_motions(submesh.geometry.x[:, : model.dim])
        return two_level.CoarseSpace(self._distribution, coarse, interpolation, motions)

    def _rigid_motions(self, points: Floats) -> Floats:
        comm = self._model.comm
        centre = comm.allreduce(points.sum(axis=0)) / comm.allreduce(len(points))
        motions = rigid_motions(points - centre)
        return motions.reshape(-1, motions.shape[-1])

    def _add_levels(self, ksp: PETSc.KSP, local: sparse.bsr_array) -> None:
        self._coarse.configure(ksp, local)

    def _add_rigid_motions(self, ksp: PETSc.KSP, _: sparse.bsr_array) -> None:
        motions = self._coarse.interpolation @ self._coarse.low_energy
        two_level.set_near_null_space(ksp.getOperators()[0], self._distribution, motions)

    def system(self, schur: sparse.bsr_array) -> LinearSystem:
        """The solver for this rank's Schur complement."""
        fixed = self._supports.fixed
        if self._method is not None:
            return KrylovSystem(schur, fixed, self._distribution, self._method, self._prefix)
        if self._model.comm.size == 1:
            return block_lu.BlockLUSystem(schur, fixed)
        return substructuring.SubstructuredSystem(schur, fixed, self._distribution)

    def destroy(self) -> None:
        """Free the PETSc objects."""
        if "_coarse" in vars(self):
            vars(self).pop("_coarse").coarse.destroy()
        if "_distribution" in vars(self):
            vars(self).pop("_distribution").destroy()
