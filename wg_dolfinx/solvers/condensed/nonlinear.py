"""Newton's method on PETSc's SNES, with each step solved by static condensation.

SNES sees the unknowns and the residuals of all fields, so its norms, line searches and monitors
are those of the whole system. The whole Jacobian is never assembled. SNES gets it as an operator,
and as its "preconditioner" gets the exact inverse that condensation gives.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import EntityMap
from petsc4py import PETSc
from ufl.algorithms import expand_derivatives

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError, SolveError, on_any_rank
from wg_dolfinx.solvers.condensed.blocks import BlockSystem, as_blocks
from wg_dolfinx.solvers.condensed.inverse import BlockSolver
from wg_dolfinx.solvers.condensed.nullspace import IMBALANCE, Modes
from wg_dolfinx.solvers.options import Options, applied, with_database

_REASONS = {code: name for name, code in vars(PETSc.SNES.ConvergedReason).items() if name.isupper()}


class CondensedNonlinearProblem:
    """Solve F(u; v) = 0 by Newton's method. It is called like DOLFINx's `NonlinearProblem`.

    Each step is solved as in `CondensedProblem`, on simplices or polytopes. Make every call on
    all ranks.

    Args:
        F: The blocks of the residual, or one form on a `ufl.MixedFunctionSpace`.
        u: The function of each field in `F`. They hold the first guess, and then the solution.
        petsc_options_prefix: The prefix of the solver's PETSc options.
        bcs: Dirichlet conditions on the global fields. The first guess need not meet them.
        J: The Jacobian, as blocks or as one form. By default, the derivative of `F`.
        P: A bilinear form like `J`. It is condensed too, and by default preconditions GMRES.
        local: The numbers of the fields to eliminate. By default, all whose dofs lie inside cells.
        nullspace: Modes of every Jacobian, as in `CondensedProblem`. The solution keeps the first
            guess's share of them.
        kind: The type of the condensed matrix, as in `CondensedProblem`.
        petsc_options: `snes_` options for the iteration, with PETSc's defaults. The others are for
            the condensed system, as in `CondensedProblem`.
        form_compiler_options: As in `dolfinx.fem.form`.
        jit_options: As in `dolfinx.fem.form`.
        entity_maps: The links between the fields' meshes, such as `WeakSpace.entity_maps`.

    Attributes:
        u: The solution, a function for each field.
        bcs: The Dirichlet conditions. They may be replaced between solves.
        F: The compiled blocks of the residual.
        J: The compiled blocks of the Jacobian.
        solver: The SNES. Its own KSP only passes each step on to `linear_solver`.
        x: The vector of the unknowns of all fields, the global ones first on each rank.
        b: The vector of their residuals.

    Raises:
        InputError: For the reasons of `CondensedProblem`, or if `u` does not fit `F`.

    Example:
        >>> from mpi4py import MPI
        >>> import ufl
        >>> from dolfinx import fem
        >>> import wg_dolfinx as wg
        >>> V = wg.WeakSpace(wg.box_mesh(MPI.COMM_WORLD, [[0, 0], [1, 1]], 2), 2)
        >>> spaces = V.gradient_space, V.cell, V.trace
        >>> g, *u = fields = [fem.Function(space) for space in spaces]
        >>> q, *w = ufl.TestFunctions(ufl.MixedFunctionSpace(*spaces))
        >>> F = V.weak_gradient(u, q) - ufl.dot(g, q) * V.dx + V.weak_gradient(w, g)
        >>> F += V.stabiliser(u, w) + (u[0] ** 3 - 8) * w[0] * V.dx
        >>> with wg.CondensedNonlinearProblem(
        ...     F,
        ...     fields,
        ...     bcs=[V.dirichletbc(2)],
        ...     entity_maps=V.entity_maps,
        ...     petsc_options_prefix="reaction_",
        ... ) as problem:
        ...     gradient, u0, ub = problem.solve()
        >>> wg.l2_norm(u0 - 2, V.mesh) < 1e-7
        True
    """

    def __init__(
        self,
        F: Any,
        u: Sequence[fem.Function],
        *,
        petsc_options_prefix: str,
        bcs: Sequence[fem.DirichletBC] | None = None,
        J: Any = None,
        P: Any = None,
        local: Sequence[int] | None = None,
        nullspace: Modes | None = None,
        kind: str | None = None,
        petsc_options: Options | None = None,
        form_compiler_options: dict | None = None,
        jit_options: dict | None = None,
        entity_maps: Sequence[EntityMap] | None = None,
    ) -> None:
        if not isinstance(u, Sequence) or not all(isinstance(f, fem.Function) for f in u):
            raise InputError("u must be a list of the functions in F, one for each field.")
        F = as_blocks(F, "F", rank=1, size=len(u))
        self._blocks = blocks = BlockSystem(_jacobian(F, u) if J is None else J, F, u, local)
        self.u, self.bcs, self._comm = u, list(bcs or []), blocks.mesh.comm
        self._linear = BlockSolver(
            blocks, P, nullspace, kind, petsc_options_prefix, petsc_options,
            form_compiler_options, jit_options, entity_maps,
        )  # fmt: skip
        self._unknowns = self._linear.unknowns
        self.F, self.J = self._linear.compile(blocks.L), self._linear.bilinear[0]
        self._direction = [fem.Function(space) for space in blocks.spaces]
        self._is_singular, self._first_norm = bool(nullspace), 0.0
        self._errors: list[BaseException] = []
        self._create_snes(petsc_options_prefix, with_database(petsc_options_prefix, petsc_options))

    def _create_snes(self, prefix: str, options: Options) -> None:
        comm, sizes = self._comm, (int(self._unknowns.owned.sum()), PETSc.DETERMINE)
        self.x, self.b = (PETSc.Vec().createMPI(sizes, comm=comm) for _ in range(2))
        operator = SimpleNamespace(mult=self._callback(self._times_jacobian))
        self._operator = PETSc.Mat().createPython([self.x.getSizes()] * 2, operator, comm)
        self.solver = snes = PETSc.SNES().create(comm)
        snes.setOptionsPrefix(prefix)
        snes.setFunction(self._callback(self._residual), self.b)
        snes.setJacobian(self._linearise, self._operator)
        ksp = snes.getKSP()
        ksp.setOptionsPrefix(f"{prefix}uncondensed_")  # The user's options are not for this KSP.
        ksp.setType("preonly")
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(SimpleNamespace(apply=self._callback(self._step)))
        try:
            with applied(prefix, options):
                snes.setFromOptions()
        except PETSc.Error as error:
            self.close()
            cause = str(error).strip().splitlines()[-1]
            raise InputError(f"PETSc refuses the SNES options: {cause}") from error

    def solve(self) -> Sequence[fem.Function]:
        """Iterate from the values that `u` has now.

        Returns:
            `u`, with its ghost values.

        Raises:
            InputError: If a Jacobian cannot be condensed, as in `CondensedProblem.solve`.
            SolveError: If the iteration does not converge. After any error, `u` holds the first
                guess again, so that a smaller load can be tried.
        """
        self._fixed, self._values = self._linear.boundary_values(self.bcs)
        guess = [function.x.array.copy() for function in self.u]
        self._point = self._unknowns.read(self.u)
        self.x.array[:] = self._point[self._unknowns.owned]
        self._errors.clear()
        try:
            # PETSc's own error would leave the vectors locked, and the SNES of no further use.
            self.solver.setErrorIfNotConverged(False)
            self.solver.solve(None, self.x)
            if self._errors:
                raise self._errors[0]
            self._unknowns.write(self._from_petsc(self.x), self.u)
            self._check_convergence()
        except BaseException:
            for function, values in zip(self.u, guess, strict=True):
                function.x.array[:] = values
            raise
        return self.u

    def _check_convergence(self) -> None:
        reason = self.solver.getConvergedReason()
        if reason <= 0:
            raise SolveError(
                f"Newton's method failed: {_REASONS.get(reason, reason)} after "
                f"{self.solver.getIterationNumber()} steps. Start from a better guess, apply "
                "the load in parts, or choose another snes_linesearch_type."
            )
        stalled = reason == PETSc.SNES.ConvergedReason.CONVERGED_SNORM_RELATIVE
        if self._is_singular and stalled and self.b.norm() > IMBALANCE * self._first_norm:
            # The steps also vanish when all that is left of the load acts on a mode.
            residual, state = self._from_petsc(self.b), self._unknowns.read(self.u)
            self._linear.solve(residual, self._fixed, 0 * self._values, state)

    def _callback(self, action: Callable[[Floats], Floats]) -> Callable[..., None]:
        """A map of vectors for PETSc. An error ends the iteration, and `solve` then raises it."""

        def call(_: Any, source: PETSc.Vec, target: PETSc.Vec) -> None:
            try:
                result = action(self._from_petsc(source))[self._unknowns.owned]
            except (InputError, SolveError) as error:
                self._errors.append(error)
                result = np.nan
            target.array_w[:] = result

        return call

    def _from_petsc(self, source: PETSc.Vec) -> Floats:
        vector = np.zeros(self._unknowns.size)
        vector[self._unknowns.owned] = source.array_r
        return vector

    def _at_fixed(self, vector: Floats) -> Floats:
        """The entries at fixed unknowns, ghosts included, of a vector that is zero at ghosts."""
        unknowns = self._unknowns
        return unknowns.distribution.summed(vector[: unknowns.num_shared])[self._fixed]

    def _residual(self, state: Floats) -> Floats:
        """F, lifted as in DOLFINx: the first step spreads a change of the boundary values."""
        self._unknowns.write(state, self.u)
        residual, gap = self._unknowns.load(self.F), np.zeros_like(state)
        gap[self._fixed] = self._at_fixed(state) - self._values
        if on_any_rank(self._comm, gap.any()):
            residual -= self._action(gap)
        residual[self._fixed] = gap[self._fixed]
        return residual

    def _linearise(self, _: PETSc.SNES, state: PETSc.Vec, *__: PETSc.Mat) -> None:
        self._point = self._from_petsc(state)
        if self.solver.getIterationNumber() == 0:
            self._first_norm = self.b.norm()

    def _times_jacobian(self, direction: Floats) -> Floats:
        self._unknowns.write(self._point, self.u)
        free = direction.copy()
        free[self._fixed] = 0
        product = self._action(free)
        product[self._fixed] = direction[self._fixed]
        return product

    def _step(self, residual: Floats) -> Floats:
        self._unknowns.write(self._point, self.u)
        step = self._linear.solve(residual, self._fixed, 0 * self._values, None)
        step[self._fixed] = residual[self._fixed]
        return step

    def _action(self, direction: Floats) -> Floats:
        self._unknowns.write(direction, self._direction)
        return self._unknowns.load(self._action_forms)

    @cached_property
    def _action_forms(self) -> list[fem.Form | None]:
        rows = [
            sum(
                ufl.replace(block, {block.arguments()[1]: direction})
                for block, direction in zip(row, self._direction, strict=True)
                if block is not None
            )
            for row in self._blocks.a
        ]
        return self._linear.compile(as_blocks(rows, "J", rank=1))

    @property
    def linear_solver(self) -> PETSc.KSP:
        """The KSP of the condensed Jacobian at `u`. It is made on first use."""
        return self._linear.factored(self._linear.boundary_values(self.bcs)[0]).ksp

    @property
    def A(self) -> PETSc.Mat:
        """The condensed Jacobian at `u`, always the same object."""
        return self._linear.factored(self._linear.boundary_values(self.bcs)[0]).A

    def close(self) -> None:
        """Free the PETSc objects, as leaving a `with` block does."""
        for item in (self.solver, self._operator, self.x, self.b):
            item.destroy()
        self._linear.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _jacobian(F: list[ufl.Form | None], u: Sequence[fem.Function]) -> list[list[ufl.Form | None]]:
    def block(form: ufl.Form | None, j: int) -> ufl.Form | None:
        if form is None or u[j] not in form.coefficients():
            return None
        part = None if form.arguments()[0].part() is None else j
        trial = ufl.Argument(u[j].function_space, 1, part)
        return expand_derivatives(ufl.derivative(form, u[j], trial))

    return [[block(form, j) for j in range(len(u))] for form in F]
