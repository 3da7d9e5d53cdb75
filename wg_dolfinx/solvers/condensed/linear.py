"""A linear problem that eliminates its cell-local fields before it solves.

This is the public face of two helpers. `BlockSystem` checks the user's forms and sorts them into
blocks by field. `BlockSolver` assembles, condenses and factors them, and keeps the factors until
the matrix changes. Its `unknowns` lay out the dofs of all fields in one flat vector on each rank.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Self

import numpy as np
from dolfinx import fem
from dolfinx.mesh import EntityMap
from petsc4py import PETSc

from wg_dolfinx.errors import InputError, on_any_rank
from wg_dolfinx.solvers.condensed.block_forms import UserForms
from wg_dolfinx.solvers.condensed.blocks import BlockSystem
from wg_dolfinx.solvers.condensed.global_system import ReusableSystem
from wg_dolfinx.solvers.condensed.inverse import BlockSolver
from wg_dolfinx.solvers.condensed.nullspace import Modes
from wg_dolfinx.solvers.options import Options


class CondensedProblem:
    """Solve a(u, v) = L(v) by static condensation. It is called like DOLFINx's `LinearProblem`.

    The *local* fields, whose dofs belong to single cells, are eliminated cell by cell. Only the
    other, *global* fields go into a PETSc matrix. The system need not be symmetric, and may have
    several fields of each kind, in any of Basix's elements and on any cell type. On a
    `PolytopalMesh`, a field from `WeakSpace.cell_space` has one polynomial on each polytope,
    whether it is local or global. Make every call on all ranks.

    Args:
        a: The blocks of the bilinear form, or one form on a `ufl.MixedFunctionSpace`.
        L: The linear form, as blocks or as one form. A block that is zero may be `None`.
        petsc_options_prefix: The prefix of the solver's PETSc options.
        bcs: Dirichlet conditions on the global fields.
        u: A function for each field's solution. Their names appear in errors.
        P: A bilinear form like `a`. It is condensed too, and by default preconditions GMRES.
        local: The numbers of the fields to eliminate. By default, all whose dofs lie inside cells.
        nullspace: The solutions with no load, such as a constant pressure or the rigid motions.
            Each is a list with a `Function`, a constant or `None` for each field. The result is
            orthogonal to each such *mode* in L2, so a constant gives it a mean of zero. That
            product leaves out *traces*, the fields on the facets, unless the mode has no others.
        kind: The type of the condensed matrix: `None`, "mpi" or "aij" for AIJ, or "baij".
        petsc_options: Options for the condensed system. They may also be set in PETSc's database,
            under the prefix, and those win. The default is LU, with MUMPS (in AMD order in 2D) if
            PETSc has it, or else SuperLU_DIST, or else PETSc's own. Your options are added to that
            default, unless you choose another `pc_type`. The default `ksp_rtol` is 1e-10.
        form_compiler_options: As in `dolfinx.fem.form`.
        jit_options: As in `dolfinx.fem.form`.
        entity_maps: The links between the fields' meshes, such as `WeakSpace.entity_maps`.

    Attributes:
        u: The solution, a function for each field.
        bcs: The Dirichlet conditions. They may be replaced between solves.
        a: The compiled blocks of the bilinear form.
        L: The compiled blocks of the linear form.

    Raises:
        InputError: If the blocks do not fit together, or a local field shares dofs between cells.
            Also if the blocks of the local fields integrate over several meshes: use one, with
            tagged measures. The message names the field.

    Example:
        >>> from mpi4py import MPI
        >>> import ufl
        >>> import wg_dolfinx as wg
        >>> mesh = wg.box_mesh(MPI.COMM_WORLD, [[0, 0], [1, 1]], 2)
        >>> V = wg.WeakSpace(mesh, 2)
        >>> W = ufl.MixedFunctionSpace(V.gradient_space, V.cell, V.trace)
        >>> (g, *u), (q, *w) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
        >>> a = V.weak_gradient(u, q) - ufl.dot(g, q) * V.dx
        >>> a += V.weak_gradient(w, g) + V.stabiliser(u, w)
        >>> exact = ufl.SpatialCoordinate(V.mesh)[0] ** 2
        >>> with wg.CondensedProblem(
        ...     a,
        ...     -2 * w[0] * V.dx,
        ...     bcs=[V.dirichletbc(exact)],
        ...     entity_maps=V.entity_maps,
        ...     petsc_options_prefix="poisson_",
        ... ) as problem:
        ...     gradient, u0, ub = problem.solve()
        >>> wg.l2_norm(u0 - exact, mesh) < 1e-12
        True
    """

    def __init__(
        self,
        a: UserForms,
        L: UserForms,
        *,
        petsc_options_prefix: str,
        bcs: Sequence[fem.DirichletBC] | None = None,
        u: Sequence[fem.Function] | None = None,
        P: UserForms = None,
        local: Sequence[int] | None = None,
        nullspace: Modes | None = None,
        kind: str | None = None,
        petsc_options: Options | None = None,
        form_compiler_options: dict | None = None,
        jit_options: dict | None = None,
        entity_maps: Sequence[EntityMap] | None = None,
    ) -> None:
        blocks = BlockSystem(a, L, u, local)
        self._comm = blocks.mesh.comm
        self.u = [fem.Function(space) for space in blocks.spaces] if u is None else u
        self.bcs = list(bcs or [])
        self._solver = BlockSolver(
            blocks,
            P=P,
            nullspace=nullspace,
            kind=kind,
            petsc_options_prefix=petsc_options_prefix,
            petsc_options=petsc_options,
            form_compiler_options=form_compiler_options,
            jit_options=jit_options,
            entity_maps=entity_maps,
        )
        self.a = self._solver.a
        self.L = self._solver.compile(blocks.L)

    def __repr__(self) -> str:
        return f"<CondensedProblem {self._solver.summary()}>"

    def solve(self) -> Sequence[fem.Function]:
        """Solve with the data as they are now.

        The matrix is assembled and factored again only if a `Constant` or `Function` in `a` or
        `P`, the mesh's coordinates, or the set of fixed dofs has changed on some rank.

        Returns:
            `u`, with its ghost values. After an error it is as it was before.

        Raises:
            InputError: If data are not finite, or a mode is not in the null space. Or if a local
                field has a Dirichlet condition, meets the next cell in a `dS` integral, or has a
                singular cell block, as the pressure of Stokes flow has: leave it out of `local`.
            SolveError: If the solver fails, or the equations have no solution. A load that is
                out of balance with `nullspace` by less than 0.1% is balanced instead, by a source
                in the shape of the mode.
        """
        block_solver = self._solver
        # `boundary` has this rank's indices of the `fixed` unknowns, and their `values`.
        boundary = block_solver.boundary_values(self.bcs)
        # Factor before the load is assembled, so that a fault in the matrix is reported first.
        # `block_solver` keeps the factors for the solve below.
        block_solver.factored(boundary.fixed)

        # Assemble L into one flat vector of this rank's dofs, of local and global fields alike.
        load = block_solver.unknowns.load(self.L)
        is_finite = np.isfinite(load).all() and np.isfinite(boundary.values).all()
        if on_any_rank(self._comm, not is_finite):
            raise InputError("The linear form or a boundary value is not finite. Check its data.")

        # The solver also serves Newton's method, whose solutions are added to a `state`. The size
        # of that tells how much of the load's imbalance with the null space may be round-off.
        # A linear problem starts from zero. `None` would turn the check of the balance off.
        solution = block_solver.solve(load, boundary, state=np.zeros_like(load))
        block_solver.unknowns.write(solution, self.u)  # This updates the ghosts too.
        return self.u

    @property
    def factorisations(self) -> int:
        """How many times the matrix has been assembled and factored."""
        return self._solver.factorisations

    @property
    def solver(self) -> PETSc.KSP:
        """The KSP of the condensed system. It is made on first use, and keeps its settings."""
        return self._current().ksp

    @property
    def A(self) -> PETSc.Mat:
        """The condensed matrix for the present data, always the same object.

        The rows and columns of fixed unknowns hold only their diagonal. One more unknown is fixed
        for each mode of `nullspace`, which makes the matrix regular.
        """
        return self._current().A

    @property
    def b(self) -> PETSc.Vec:
        """The last condensed right-hand side, with zeros at fixed unknowns.

        It is lifted: the fixed unknowns' columns, times their values, have been subtracted.
        """
        return self._current().last_rhs

    @property
    def x(self) -> PETSc.Vec:
        """The last solution of A x = b, with zeros at fixed unknowns."""
        return self._current().last_solution

    def _current(self) -> ReusableSystem:
        """The condensed system for the data and the conditions as they are now.

        It is factored first if need be, so reading `solver`, `A`, `b` or `x` is collective.
        """
        boundary = self._solver.boundary_values(self.bcs)
        return self._solver.factored(boundary.fixed)

    def close(self) -> None:
        """Free the PETSc objects, as leaving a `with` block does."""
        self._solver.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
