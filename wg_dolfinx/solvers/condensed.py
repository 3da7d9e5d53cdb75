"""A linear problem that eliminates its cell-local fields before it solves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from dolfinx import fem
from dolfinx.mesh import EntityMap
from petsc4py import PETSc
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.compiling import JIT_OPTIONS, assemble_everywhere
from wg_dolfinx.assembly.fields import Field
from wg_dolfinx.assembly.snapshot import Snapshot
from wg_dolfinx.errors import InputError, on_any_rank
from wg_dolfinx.solvers.block_system import BlockSystem
from wg_dolfinx.solvers.distribution import Distribution
from wg_dolfinx.solvers.elimination import Elimination
from wg_dolfinx.solvers.krylov import Method
from wg_dolfinx.solvers.options import Options, overridden, sparse_direct
from wg_dolfinx.solvers.reusable import ReusableSystem


class CondensedProblem:
    """Solve a(u, v) = L(v) by static condensation. It is called like DOLFINx's `LinearProblem`.

    Args:
        a: The blocks of the bilinear form, or one form on a `ufl.MixedFunctionSpace`.
        L: The linear form, likewise. A block may be `None`.
        petsc_options_prefix: The prefix of the solver's PETSc options.
        bcs: Dirichlet conditions on the global fields.
        u: A function for each field's solution. Their names appear in errors.
        P: A bilinear form like `a`. It is condensed too, to build the preconditioner from.
        local: The numbers of the blocks to eliminate. By default, every field that is
            discontinuous between cells.
        kind: The PETSc type of the condensed matrix. `None` and "mpi" mean AIJ.
        petsc_options: Options for the condensed system. The default is a sparse LU.
        form_compiler_options: As in `dolfinx.fem.form`, like `jit_options` and `entity_maps`.

    Attributes:
        u: The solution, a function for each field.
        factorisations: How many times the matrix has been assembled and factored.
    """

    def __init__(
        self,
        a: Any,
        L: Any,
        *,
        petsc_options_prefix: str,
        bcs: Sequence[fem.DirichletBC] | None = None,
        u: Sequence[fem.Function] | None = None,
        P: Any = None,
        local: Sequence[int] | None = None,
        kind: str | None = None,
        petsc_options: Options | None = None,
        form_compiler_options: dict | None = None,
        jit_options: dict | None = None,
        entity_maps: Sequence[EntityMap] | None = None,
    ) -> None:
        if not petsc_options_prefix:
            raise InputError("petsc_options_prefix must not be empty. Give a unique name.")
        if kind not in (None, "mpi", "aij", "baij"):
            raise InputError(f"The condensed matrix cannot be of kind {kind!r}. Leave kind out.")
        self._blocks = blocks = BlockSystem(a, L, u, local)
        self._comm = blocks.mesh.comm
        self.u = [fem.Function(space) for space in blocks.spaces] if u is None else u
        for function, space, name in zip(self.u, blocks.spaces, blocks.names, strict=True):
            if function.function_space != space:
                raise InputError(f"The function for {name} is in another space. Reorder u.")
        self.bcs = list(bcs or [])
        fields = [Field(space, blocks.patches, entity_maps or ()) for space in blocks.spaces]
        bilinear = [blocks.a] if P is None else [blocks.a, blocks.like_a(P, "P")]
        self._bilinear, self.L = fem.form(
            [bilinear, blocks.L],
            form_compiler_options=form_compiler_options,
            jit_options=JIT_OPTIONS | (jit_options or {}),
            entity_maps=entity_maps,
        )
        self.a = self._bilinear[0]
        for table in self._bilinear:
            self._check_domains(table)
        self._elimination = Elimination(blocks, fields)
        size = self._elimination.block_size
        dofmaps = [blocks.spaces[i].dofmap for i in blocks.shared]
        maps = [(dofmap.index_map, dofmap.index_map_bs // size) for dofmap in dofmaps]
        self._distribution = Distribution(self._comm, maps, size)
        krylov = {} if P is None else {"ksp_type": "gmres"}
        self._options = {"ksp_rtol": 1e-10, **krylov, **(petsc_options or {})}
        self._kind, self._prefix = "baij" if kind == "baij" else "aij", petsc_options_prefix
        forms = [form for table in bilinear for row in table for form in row if form is not None]
        self._data = Snapshot(forms, blocks.mesh.geometry.x)
        self._system: ReusableSystem | None = None
        self._fixed: Indices | None = None
        self._closed = False
        self.factorisations = 0

    def _method(self, local: sparse.bsr_array) -> Method:
        defaults = {**sparse_direct(self._comm.size, False)}
        if self._blocks.mesh.topology.dim == 2:
            # Minimum degree fills no more than MUMPS's own choice here, and is found much sooner.
            defaults["mat_mumps_icntl_7"] = 0
        diagonal = self._distribution.summed(local.diagonal())
        if not all(on_any_rank(self._comm, np.any(sign * diagonal <= 0)) for sign in (1, -1)):
            # No saddle point. With its usual threshold, MUMPS would put off so many pivots of a
            # nearly incompressible material that it ran out of workspace.
            defaults["mat_mumps_cntl_1"] = 1e-6
        options = overridden(defaults, self._options)
        return Method(options["pc_type"], options, self._kind)

    def _check_domains(self, table: list[list[fem.Form | None]]) -> None:
        blocks = self._blocks
        for i in blocks.local:
            for form in (*table[i], *(row[i] for row in table)):
                if form is not None and form.mesh is not blocks.mesh._cpp_object:
                    raise InputError(
                        f"Cannot condense {blocks.names[i]}: one of its blocks integrates over "
                        "a submesh. Use a measure on the whole mesh, restricted by tags."
                    )

    def solve(self) -> Sequence[fem.Function]:
        """Solve, and return `u`. The factorisation is reused unless the data of `a` changed."""
        blocks, elimination = self._blocks, self._elimination
        fixed, fixed_values = self._boundary_values()
        system = self._factored(fixed)
        loads = [self._load(i) for i in range(len(self.u))]
        if on_any_rank(self._comm, not all(np.isfinite(v).all() for v in (*loads, fixed_values))):
            raise InputError("The linear form or a boundary value is not finite. Check its data.")
        values, rhs = elimination.condense([loads[i] for i in blocks.local])
        rhs += np.concatenate([loads[i] for i in blocks.shared])
        solution = system.solve(rhs, fixed_values)
        system.check_residual()
        results = elimination.recover(values, solution) + self._by_field(solution)
        for i, result in zip(blocks.local + blocks.shared, results, strict=True):
            self.u[i].x.array[:] = result
            self.u[i].x.scatter_forward()
        return self.u

    def _load(self, i: int) -> Floats:
        """A local field's whole load, or this rank's share of a global field's."""
        if self.L[i] is None:
            return np.zeros_like(self.u[i].x.array)
        if i in self._blocks.local:
            return assemble_everywhere(self.L[i])
        return fem.assemble_vector(self.L[i]).array

    def _by_field(self, vector: Floats) -> list[Floats]:
        return np.split(vector, self._elimination.offsets[1:-1])

    def _boundary_values(self) -> tuple[Indices, Floats]:
        if self._closed:
            raise InputError("This problem has been closed. Create a new one.")
        blocks = self._blocks
        values, marks = np.zeros((2, self._elimination.offsets[-1]))
        for bc in self.bcs:
            owners = [
                i for i, V in enumerate(blocks.spaces) if V._cpp_object.contains(bc.function_space)
            ]
            if not owners:
                raise InputError("A boundary condition belongs to none of the fields. Remove it.")
            if owners[0] in blocks.local:
                raise InputError(
                    f"Cannot condense {blocks.names[owners[0]]}: it has a Dirichlet condition. "
                    "Leave it out of `local`, or put the condition on its trace."
                )
            for position in (blocks.shared.index(i) for i in owners):
                bc.set(self._by_field(values)[position])
                self._by_field(marks)[position][bc.dof_indices()[0]] = 1
        # Some ranks may not know of a condition on dofs that they share.
        values, marks = self._distribution.summed(values), self._distribution.summed(marks)
        fixed = np.flatnonzero(marks)
        return fixed, values[fixed] / marks[fixed]

    def _factored(self, fixed: Indices) -> ReusableSystem:
        stale = self._fixed is None or not np.array_equal(fixed, self._fixed)
        if self._system is None or on_any_rank(self._comm, stale or self._data.changed()):
            self._fixed = None  # After an error below, nothing is reused.
            # The elimination keeps the last form's cell factors, so `a` comes last.
            matrices = [self._elimination.factor(table) for table in self._bilinear[::-1]][::-1]
            if self._system is None:
                self._system = ReusableSystem(
                    matrices, fixed, self._distribution, self._method(matrices[-1]), self._prefix
                )
            else:
                self._system.update(matrices, fixed)
            self._data.update()
            self._fixed = fixed
            self.factorisations += 1
        return self._system

    @property
    def solver(self) -> PETSc.KSP:
        """The KSP of the condensed system. It stays the same, with its settings. Collective."""
        return self._current().ksp

    @property
    def A(self) -> PETSc.Mat:
        """The condensed matrix, for the data as they are now. Collective."""
        return self._current().A

    @property
    def b(self) -> PETSc.Vec:
        """The last condensed right-hand side, lifted, with zeros at fixed unknowns. Collective."""
        return self._current().vectors[0]

    @property
    def x(self) -> PETSc.Vec:
        """The last solution of A x = b. Collective."""
        return self._current().vectors[1]

    def _current(self) -> ReusableSystem:
        return self._factored(self._boundary_values()[0])

    def close(self) -> None:
        """Free the PETSc objects. Collective."""
        if self._system is not None:
            self._system.destroy()
        self._distribution.destroy()
        self._system, self._closed = None, True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
