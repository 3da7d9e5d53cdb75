"""Newton's method on PETSc's SNES, with each step solved by static condensation.

SNES sees the unknowns and the residuals of all fields, so its norms, line searches and monitors
are those of the whole system. The whole Jacobian is never assembled. SNES gets it as an operator,
and as its "preconditioner" gets the exact inverse that condensation gives. `NewtonSystem` computes
all three, and this module connects them to PETSc.

Condensation eliminates the *local* fields, whose dofs lie inside cells, one cell at a time. That
leaves the *condensed* system, for the other fields, which are the *global* ones.

The unknowns are held in three ways:

- `u` has a function for each field. The forms read it, so the callbacks overwrite it.
- An *array* has this rank's unknowns of all fields, with the *ghosts*, which are copies of unknowns
  that other ranks own. `NewtonSystem` takes and gives such arrays.
- A PETSc vector is an array without its ghosts, `array[owned]`. `_from_petsc` goes the other way.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Self

import numpy as np
from dolfinx import fem
from dolfinx.mesh import EntityMap
from petsc4py import PETSc

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError, SolveError
from wg_dolfinx.solvers import garbage
from wg_dolfinx.solvers.condensed.block_forms import UserForms, linear_blocks
from wg_dolfinx.solvers.condensed.blocks import BlockSystem
from wg_dolfinx.solvers.condensed.global_system import ReusableSystem
from wg_dolfinx.solvers.condensed.inverse import BlockSolver
from wg_dolfinx.solvers.condensed.newton_system import NewtonSystem, jacobian_blocks
from wg_dolfinx.solvers.condensed.nullspace import IMBALANCE, Modes
from wg_dolfinx.solvers.options import Options, applied, normalised

# The name of each code with which a SNES may stop.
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
        F: UserForms,
        u: Sequence[fem.Function],
        *,
        petsc_options_prefix: str,
        bcs: Sequence[fem.DirichletBC] | None = None,
        J: UserForms = None,
        P: UserForms = None,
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
        residual = linear_blocks(F, "F", len(u))  # A form for each field. Errors call them "F".
        jacobian = jacobian_blocks(residual, u) if J is None else J
        # This checks the forms, and sorts the fields into local and global ones.
        blocks = BlockSystem(jacobian, residual, u, local)

        self.u = u
        self.bcs = list(bcs or [])
        self._comm = garbage.lasting(blocks.mesh.comm)
        self._linear = BlockSolver(  # It solves with the Jacobian, by condensation.
            blocks,
            P=P,
            nullspace=nullspace,
            kind=kind,
            petsc_options_prefix=petsc_options_prefix,
            petsc_options=petsc_options,
            form_compiler_options=form_compiler_options,
            jit_options=jit_options,
            entity_maps=entity_maps,
            shares_options=True,
        )
        # The layout of an array. Its `owned` is a mask that is False at the ghosts.
        self._unknowns = self._linear.unknowns
        self._equations = NewtonSystem(blocks, self._linear, u)
        self.F = self._equations.F
        self.J = self._linear.a

        self._has_nullspace = bool(nullspace)
        self._first_residual_norm = 0.0  # `_linearise` sets it in the first step of each solve.
        self._callback_errors: list[Exception] = []
        self._create_snes(petsc_options_prefix)
        # The options are in PETSc's database only within such a block. Those already there win.
        self._options_applied = partial(applied, petsc_options_prefix, normalised(petsc_options))
        self._read_options()

    def __repr__(self) -> str:
        return f"<CondensedNonlinearProblem {self._linear.summary()}>"

    def _create_snes(self, prefix: str) -> None:
        """Make `x`, `b` and the SNES, whose every linear solve is one call of `solve_jacobian`."""
        sizes = (int(self._unknowns.owned.sum()), PETSc.DETERMINE)  # On this rank, and in all.
        self.x = PETSc.Vec().createMPI(sizes, comm=self._comm)
        self.b = PETSc.Vec().createMPI(sizes, comm=self._comm)

        # PETSc calls `mult` of a matrix that is written in Python, and `apply` of a preconditioner.
        product = SimpleNamespace(mult=self._callback(self._equations.times_jacobian))
        inverse = SimpleNamespace(apply=self._callback(self._equations.solve_jacobian))
        shape = (self.x.getSizes(), self.x.getSizes())
        self._jacobian = PETSc.Mat().createPython(shape, product, self._comm)

        self.solver = PETSc.SNES().create(self._comm)
        self.solver.setOptionsPrefix(prefix)
        self.solver.setFunction(self._callback(self._equations.residual), self.b)
        self.solver.setJacobian(garbage.weak(self._linearise), self._jacobian)

        ksp = self.solver.getKSP()
        ksp.setOptionsPrefix(f"{prefix}uncondensed_")  # The user's options are not for this KSP.
        ksp.setType("preonly")
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(inverse)

    def _read_options(self) -> None:
        try:
            with self._options_applied() as read:
                self.solver.setFromOptions()
        except PETSc.Error as error:
            self.close()
            cause = str(error).strip().splitlines()[-1]
            raise InputError(f"PETSc refuses the SNES options: {cause}") from error
        self._linear.watch.note(read)

    def solve(self) -> Sequence[fem.Function]:
        """Iterate from the values that `u` has now.

        Returns:
            `u`, with its ghost values.

        Raises:
            InputError: If a Jacobian cannot be condensed, as in `CondensedProblem.solve`.
            SolveError: If the iteration does not converge. After any error, `u` holds the first
                guess again, so that a smaller load can be tried.
        """
        guess = [function.x.array.copy() for function in self.u]
        # `start` notes the conditions for this solve, and gives `u` as one array.
        first_state = self._equations.start(self.bcs)
        self.x.array[:] = first_state[self._unknowns.owned]
        try:
            self._iterate()
            self._check_convergence()
        except BaseException:
            for function, values in zip(self.u, guess, strict=True):
                function.x.array[:] = values
            raise
        return self.u

    def _iterate(self) -> None:
        """Run the SNES from `x`, and write its last state into `u`."""
        self._callback_errors.clear()
        # PETSc's own error would leave the vectors locked, and the SNES of no further use. So it is
        # turned off, whatever the options say, and `_check_convergence` raises ours.
        self.solver.setErrorIfNotConverged(False)
        with self._options_applied() as read:  # The SNES reads some, like snes_view, only now.
            self.solver.solve(None, self.x)  # `None` is a right-hand side of zero.
        self._linear.watch.note(read)
        if self._callback_errors:
            raise self._callback_errors[0]
        if self.solver.getLinearSolveIterations():  # Until then, the KSP has not read its options.
            self._linear.watch.judge()
        self._unknowns.write(self._from_petsc(self.x), self.u)  # The owners fill in the ghosts.

    def _check_convergence(self) -> None:
        """Raise `SolveError` unless the SNES has stopped at a solution."""
        reason = self.solver.getConvergedReason()
        if reason <= 0:  # PETSc's codes for convergence are the positive ones.
            raise SolveError(
                f"Newton's method failed: {_REASONS.get(reason, reason)} after "
                f"{self.solver.getIterationNumber()} steps. Start from a better guess, apply "
                "the load in parts, or choose another snes_linesearch_type."
            )

        # SNES takes vanishing steps for convergence. But no step can remove a residual that does
        # work on a mode of the null space, such as a net force on a body with no supports. Then
        # the steps vanish too, although there is no solution.
        steps_vanished = reason == PETSc.SNES.ConvergedReason.CONVERGED_SNORM_RELATIVE
        if self._has_nullspace and steps_vanished:
            # `IMBALANCE` is the small share of a load that errors of quadrature may explain.
            residual_is_large = self.b.norm() > IMBALANCE * self._first_residual_norm
            if residual_is_large:
                # This raises `SolveError` if the residual does work on a mode.
                self._equations.check_balance(self._from_petsc(self.b))

    def _linearise(self, _snes: PETSc.SNES, state: PETSc.Vec, *_matrices: PETSc.Mat) -> None:
        """SNES calls this for a new Jacobian. Nothing is assembled until the Jacobian is used."""
        self._equations.linearised_at = self._from_petsc(state)
        if self.solver.getIterationNumber() == 0:
            self._first_residual_norm = self.b.norm()

    def _callback(self, function: Callable[[Floats], Floats]) -> Callable[..., None]:
        """A method on arrays, wrapped so that PETSc can call it with two vectors.

        Our errors must not pass through PETSc. So they are kept for `solve` to raise, and the
        result is NaN, which ends the iteration.
        """
        return partial(garbage.weak(self._call_for_petsc), garbage.weak(function))

    def _call_for_petsc(
        self, function: Callable[[Floats], Floats], _: object, source: PETSc.Vec, target: PETSc.Vec
    ) -> None:
        try:
            result = function(self._from_petsc(source))
        except (InputError, SolveError) as error:
            self._callback_errors.append(error)
            target.array_w[:] = np.nan
        else:
            target.array_w[:] = result[self._unknowns.owned]

    def _from_petsc(self, source: PETSc.Vec) -> Floats:
        """An array of all this rank's unknowns, with zeros at the ghosts that `source` lacks."""
        vector = np.zeros(self._unknowns.size)
        vector[self._unknowns.owned] = source.array_r
        return vector

    @property
    def linear_solver(self) -> PETSc.KSP:
        """The KSP of the condensed Jacobian at `u`. It is made on first use."""
        return self._current().ksp

    @property
    def A(self) -> PETSc.Mat:
        """The condensed Jacobian at `u`, always the same object."""
        return self._current().A

    def _current(self) -> ReusableSystem:
        """The condensed system at `u`, for the conditions as they are now."""
        # `fixed` lists the unknowns that the conditions fix. The forms read `u`, and `factored`
        # factors anew only if the forms' data or that list have changed.
        boundary = self._linear.boundary_values(self.bcs)
        return self._linear.factored(boundary.fixed)

    def close(self) -> None:
        """Free the PETSc objects, as leaving a `with` block does."""
        for petsc_object in (self.solver, self._jacobian, self.x, self.b):
            petsc_object.destroy()
        self._linear.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
