"""The inverse of a block system's matrix, which the linear and the nonlinear problem both apply.

A *local* field couples only within a cell, and the others are *global*. With the global unknowns x
and the local ones y, the system is

    A x + B y = f,    C x + D y = g.

`Elimination` factors D by cells, and forms the *condensed* system (A - B D⁻¹ C) x = f - B D⁻¹ g.
`ReusableSystem` solves that with PETSc, and `Elimination` then recovers y. All factors are kept,
and are made again only when the data of the forms, or the set of fixed unknowns, have changed.

A vector has this rank's entries of x, ghosts included, and then those of y. A load holds only this
rank's share: the true value at an unknown is the sum over the ranks that have it.

The *fixed* unknowns are those of Dirichlet conditions. A matrix with a null space also gets *pins*:
one more unknown for each null vector is set to zero, which makes the matrix regular. The *held*
unknowns are the fixed ones followed by the pins.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from dolfinx import fem
from dolfinx.mesh import EntityMap

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.compiling import compiled
from wg_dolfinx.assembly.snapshot import Snapshot
from wg_dolfinx.errors import InputError, on_any_rank
from wg_dolfinx.solvers.condensed.block_forms import BilinearBlocks, LinearBlocks, UserForms
from wg_dolfinx.solvers.condensed.blocks import BlockSystem
from wg_dolfinx.solvers.condensed.elimination import CompiledBlocks, Elimination, Response
from wg_dolfinx.solvers.condensed.global_system import ReusableSystem
from wg_dolfinx.solvers.condensed.nullspace import Modes, NullSpace
from wg_dolfinx.solvers.condensed.unknowns import BoundaryValues, Unknowns
from wg_dolfinx.solvers.options import Options, with_database
from wg_dolfinx.solvers.unused_options import OptionWatch
from wg_dolfinx.text import counted


class BlockSolver:
    """Solves with the matrix of a block system. Creation and every method are collective.

    For each solve, get the `boundary_values` of the Dirichlet conditions, and pass them to `solve`.
    That calls `factored`, which also serves to get the condensed system alone. End with `close`.

    `blocks` has the user's forms, with the fields sorted into local and global ones. The other
    arguments are the user's own, as `CondensedProblem` explains them. Among them, `P` is a form to
    precondition with, and `kind` is PETSc's type of matrix. With `shares_options`, some of the
    options are for another solver, and it is left to the caller to have `watch` judge them.

    Attributes:
        unknowns: The layout of the vectors that `solve` takes and gives.
        a: The compiled blocks of the matrix, by test field and trial field. A zero block is `None`.
        factorisations: How many times the matrix has been assembled and factored.
        watch: Warns of the options that nothing has read.
    """

    def __init__(
        self,
        blocks: BlockSystem,
        *,
        P: UserForms,
        nullspace: Modes | None,
        kind: str | None,
        petsc_options_prefix: str,
        petsc_options: Options | None,
        form_compiler_options: dict | None,
        jit_options: dict | None,
        entity_maps: Sequence[EntityMap] | None,
        shares_options: bool = False,
    ) -> None:
        _check_arguments(petsc_options_prefix, kind, nullspace)
        self._blocks = blocks
        self._comm = blocks.mesh.comm
        self._matrix_type = "baij" if kind == "baij" else "aij"
        self._prefix = petsc_options_prefix
        # `with_database` lays the options of PETSc's global database over the given ones.
        self._petsc_options = with_database(petsc_options_prefix, petsc_options)
        self.watch = OptionWatch(self._comm, petsc_options_prefix, petsc_options)
        self._after_first_solve = self.watch.note if shares_options else self.watch.judge
        self._form_compiler_options = form_compiler_options
        self._jit_options = jit_options
        self._entity_maps = entity_maps

        self.factorisations = 0
        self._system: ReusableSystem | None = None
        # The fixed unknowns that the factors were made for, or `None` without sound factors.
        self._factored_with: Indices | None = None
        self._closed = False

        # `like_a` makes P a table of blocks like `blocks.a`. "P" is its name in error messages.
        P_blocks = None if P is None else blocks.like_a(P, "P")
        self.unknowns = Unknowns(blocks, entity_maps or ())
        try:
            self.a = self._compile_bilinear(blocks.a)
            self._P = None if P_blocks is None else self._compile_bilinear(P_blocks)
            self._nullspace = NullSpace(nullspace, blocks, self.unknowns) if nullspace else None
        except Exception:
            self.close()  # `unknowns` holds PETSc objects already.
            raise
        self._elimination = Elimination(blocks, self.unknowns)

        # A copy of all the values that the matrices depend on, to notice when any changes.
        all_rows = blocks.a + (P_blocks or [])
        forms = [form for row in all_rows for form in row if form is not None]
        self._matrix_data = Snapshot(forms, blocks.mesh.geometry.x)

    def compile(self, forms: LinearBlocks | BilinearBlocks) -> list:
        """The same list or table of forms, compiled with the user's options."""
        return compiled(
            self._comm,
            fem.form,
            forms,
            form_compiler_options=self._form_compiler_options,
            jit_options=self._jit_options,
            entity_maps=self._entity_maps,
        )

    def _compile_bilinear(self, forms: BilinearBlocks) -> CompiledBlocks:
        """As `compile`, but a local field's blocks must integrate over the condensed mesh."""
        table = self.compile(forms)
        for field in self._blocks.local:  # The number of a local field's row and column.
            row_and_column = table[field] + [row[field] for row in table]
            for form in row_and_column:
                if form is not None and form.mesh is not self._blocks.mesh._cpp_object:
                    raise InputError(
                        f"Cannot condense {self._blocks.names[field]}: one of its blocks "
                        "integrates over a submesh or its parent, but those of the local fields "
                        "must all use one mesh. Restrict that mesh's measure by tags, or leave "
                        "the field out of `local`."
                    )
        return table

    def boundary_values(self, bcs: Sequence[fem.DirichletBC]) -> BoundaryValues:
        """The fixed unknowns and their values. Raises `InputError` once the solver is closed."""
        if self._closed:
            raise InputError("This problem has been closed. Create a new one.")
        return self.unknowns.boundary_values(bcs)

    def factored(self, fixed: Indices) -> ReusableSystem:
        """The condensed system for the data as they are now, factored again only if need be.

        Args:
            fixed: The positions of the fixed unknowns in this rank's vector, ghosts included.
        """
        self._blocks.update_means()
        if self._system is not None and not self._is_stale(fixed):
            return self._system

        self._factored_with = None  # If the next step fails, nothing will be reused.
        self._system = self._factor(fixed)
        self._factored_with = fixed
        self._matrix_data.update()  # Later changes are judged against the values of now.
        self.factorisations += 1
        return self._system

    def _is_stale(self, fixed: Indices) -> bool:
        """Whether the factors are out of date on any rank. All ranks get the same answer."""
        same_fixed = self._factored_with is not None and np.array_equal(fixed, self._factored_with)
        return on_any_rank(self._comm, not same_fixed or self._matrix_data.changed())

    def _factor(self, fixed: Indices) -> ReusableSystem:
        """Condense the matrices, and put them into the existing system, or into a first one."""
        # The elimination returns a form's condensed matrix. For the solves it keeps the cell
        # factors of the last form that it got, so `a` must come last.
        preconditioner = None if self._P is None else self._elimination.factor(self._P)
        matrix = self._elimination.factor(self.a)

        held = fixed
        if self._nullspace is not None:
            self._nullspace.set_matrix(matrix, fixed)  # This checks the null vectors against it.
            held = np.concatenate([fixed, self._nullspace.pins])

        if self._system is not None:
            self._system.update(matrix, preconditioner, held)
            return self._system

        # The database is read again, to take in options that were set since this solver was made.
        user_options = with_database(self._prefix, self._petsc_options)
        return ReusableSystem(
            matrix,
            preconditioner,
            held,
            self.unknowns.distribution,
            dim=self._blocks.mesh.topology.dim,
            matrix_type=self._matrix_type,
            prefix=self._prefix,
            user_options=user_options,
            after_first_solve=self._after_first_solve,
        )

    def solve(self, load: Floats, boundary: BoundaryValues, state: Floats | None) -> Floats:
        """All unknowns. With a null space, this is the solution that is L2-orthogonal to it.

        Args:
            load: This rank's share of the right-hand side.
            boundary: What the Dirichlet conditions fix.
            state: The vector that this solution will be added to: Newton's iterate, or zeros for a
                linear problem. Only a null space uses it. There, a solution exists only if
                load · z = 0 for each null vector z, and the size of `state` sets how much round-off
                that check allows. `None` skips the check. Whatever imbalance passes is cancelled.

        Raises:
            InputError: If the matrix cannot be condensed.
            SolveError: If the condensed system cannot be solved.
        """
        system = self.factored(boundary.fixed)
        if self._nullspace is None:
            return self._respond(system, load, boundary.values).solution

        # `NullSpace.solve` runs the solves itself, through `respond`. It gives values for the fixed
        # unknowns only, so `respond` appends a zero for each pin.
        at_pins = np.zeros(len(self._nullspace.pins))

        def respond(any_load: Floats, values: Floats) -> Response:
            return self._respond(system, any_load, np.concatenate([values, at_pins]))

        # `extend` completes values of the global fields with the local ones, under no load.
        return self._nullspace.solve(respond, self._elimination.extend, load, boundary, state)

    def _respond(self, system: ReusableSystem, load: Floats, held_values: Floats) -> Response:
        """One solve, with a value for each held unknown. Gives (x, y) and the condensed load."""
        # The elimination condenses the load to `rhs`, has that solved, and recovers the rest.
        response = self._elimination.solve(load, lambda rhs: system.solve(rhs, held_values))
        system.check_residual()  # A solver may report success on a system with no solution.
        return response

    def summary(self) -> str:
        """A line on the fields, for a repr. It does not communicate."""
        state = "closed" if self._closed else counted(self.factorisations, "factorisation")
        fields = f"local fields {self._blocks.local}, global fields {self._blocks.shared}"
        return f"{self._prefix!r}: {fields}, {state}"

    def close(self) -> None:
        """Free the PETSc objects."""
        if self._system is not None:
            self._system.destroy()
        self.unknowns.distribution.destroy()
        self._system = None
        self._closed = True


def _check_arguments(prefix: str, kind: str | None, nullspace: object) -> None:
    if not prefix:
        raise InputError("petsc_options_prefix must not be empty. Give a unique name.")
    if kind not in (None, "mpi", "aij", "baij"):
        raise InputError(f"The condensed matrix cannot be of kind {kind!r}. Leave kind out.")
    if nullspace is not None and not isinstance(nullspace, Sequence):
        raise InputError("nullspace is a list of modes, each with an entry for each field.")
