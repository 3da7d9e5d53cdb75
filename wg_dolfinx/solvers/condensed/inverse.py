"""The inverse of a block system's matrix: condense, solve for the global fields, recover."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.mesh import EntityMap

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.compiling import compiled
from wg_dolfinx.assembly.snapshot import Snapshot
from wg_dolfinx.errors import InputError, on_any_rank
from wg_dolfinx.solvers.condensed.blocks import BlockSystem
from wg_dolfinx.solvers.condensed.elimination import Elimination
from wg_dolfinx.solvers.condensed.global_system import ReusableSystem
from wg_dolfinx.solvers.condensed.nullspace import Modes, NullSpace, Response
from wg_dolfinx.solvers.condensed.unknowns import Unknowns
from wg_dolfinx.solvers.options import Options, with_database


class BlockSolver:
    """What the linear and the nonlinear problem share. Creation and every method are collective.

    The arguments after `blocks` are those of `CondensedProblem`.

    Attributes:
        unknowns: The layout of the vectors that `solve` takes and gives.
        bilinear: The compiled blocks of the matrix, and then those of `P`, if there is one.
        factorisations: How many times the matrix has been assembled and factored.
    """

    def __init__(
        self,
        blocks: BlockSystem,
        P: Any,
        nullspace: Modes | None,
        kind: str | None,
        petsc_options_prefix: str,
        petsc_options: Options | None,
        form_compiler_options: dict | None,
        jit_options: dict | None,
        entity_maps: Sequence[EntityMap] | None,
    ) -> None:
        if not petsc_options_prefix:
            raise InputError("petsc_options_prefix must not be empty. Give a unique name.")
        if kind not in (None, "mpi", "aij", "baij"):
            raise InputError(f"The condensed matrix cannot be of kind {kind!r}. Leave kind out.")
        if nullspace is not None and not isinstance(nullspace, Sequence):
            raise InputError("nullspace is a list of modes, each with an entry for each field.")
        self._blocks, self._comm = blocks, blocks.mesh.comm
        self._kind, self._prefix = "baij" if kind == "baij" else "aij", petsc_options_prefix
        self._options = with_database(self._prefix, petsc_options)
        self._compiler_options: dict[str, Any] = {
            "form_compiler_options": form_compiler_options,
            "jit_options": jit_options,
            "entity_maps": entity_maps,
        }
        self._system: ReusableSystem | None = None
        self._fixed: Indices | None = None
        self._closed, self.factorisations = False, 0
        tables = [blocks.a] if P is None else [blocks.a, blocks.like_a(P, "P")]
        self.unknowns = Unknowns(blocks, entity_maps or ())
        try:
            self.bilinear = self.compile(tables)
            for table in self.bilinear:
                self._check_domains(table)
            self._nullspace = NullSpace(nullspace, blocks, self.unknowns) if nullspace else None
        except Exception:
            self.close()
            raise
        self._elimination = Elimination(blocks, self.unknowns)
        forms = [form for table in tables for row in table for form in row if form is not None]
        self._data = Snapshot(forms, blocks.mesh.geometry.x)

    def compile(self, forms: Any) -> Any:
        """Nested lists of forms, compiled with the user's options."""
        return compiled(self._comm, fem.form, forms, **self._compiler_options)

    def _check_domains(self, table: list[list[fem.Form | None]]) -> None:
        blocks = self._blocks
        for i in blocks.local:
            for form in (*table[i], *(row[i] for row in table)):
                if form is not None and form.mesh is not blocks.mesh._cpp_object:
                    raise InputError(
                        f"Cannot condense {blocks.names[i]}: one of its blocks integrates over "
                        "a submesh. Use a measure on the whole mesh, restricted by tags."
                    )

    def boundary_values(self, bcs: Sequence[fem.DirichletBC]) -> tuple[Indices, Floats]:
        """The fixed unknowns and their values. Raises `InputError` once the solver is closed."""
        if self._closed:
            raise InputError("This problem has been closed. Create a new one.")
        return self.unknowns.boundary_values(bcs)

    def factored(self, fixed: Indices) -> ReusableSystem:
        """The condensed system for the data as they are now, factored again only if need be."""
        stale = self._fixed is None or not np.array_equal(fixed, self._fixed)
        if self._system is None or on_any_rank(self._comm, stale or self._data.changed()):
            self._fixed = None  # After an error below, nothing is reused.
            # The elimination keeps the last form's cell factors, so the matrix comes last.
            matrices = [self._elimination.factor(table) for table in self.bilinear[::-1]][::-1]
            held = fixed
            if self._nullspace:
                self._nullspace.set_matrix(matrices[0], fixed)
                held = np.concatenate([fixed, self._nullspace.pins])
            if self._system is None:
                options = with_database(self._prefix, self._options)
                dim, distribution = self._blocks.mesh.topology.dim, self.unknowns.distribution
                self._system = ReusableSystem(
                    matrices, held, distribution, dim, self._kind, self._prefix, options
                )
            else:
                self._system.update(matrices, held)
            self._data.update()
            self._fixed = fixed
            self.factorisations += 1
        return self._system

    def solve(self, load: Floats, fixed: Indices, values: Floats, state: Floats | None) -> Floats:
        """All unknowns, for a load and the values of the fixed ones.

        Args:
            load: The right-hand side, in the layout of `unknowns`.
            fixed: The unknowns that Dirichlet conditions fix.
            values: Their values.
            state: As in `NullSpace.solve`.

        Raises:
            InputError: If the matrix cannot be condensed.
            SolveError: If the condensed system cannot be solved.
        """
        system, loads = self.factored(fixed), []
        held = np.zeros(len(self._nullspace.pins) if self._nullspace else 0)

        def respond(load: Floats, values: Floats) -> Response:
            def solve_shared(rhs: Floats) -> Floats:
                loads.append(rhs)
                return system.solve(rhs, np.concatenate([values, held]))

            solution = self._elimination.solve(load, solve_shared)
            system.check_residual()
            return Response(solution, loads.pop())

        def extend(shared: Floats) -> Floats:
            return self._elimination.solve(np.zeros_like(load), lambda _: shared)

        if self._nullspace:
            return self._nullspace.solve(respond, extend, load, fixed, values, state)
        return respond(load, values)[0]

    def close(self) -> None:
        """Free the PETSc objects."""
        if self._system is not None:
            self._system.destroy()
        self.unknowns.distribution.destroy()
        self._system, self._closed = None, True
