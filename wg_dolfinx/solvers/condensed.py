"""A linear problem that eliminates its cell-local fields before it solves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from dolfinx import fem
from dolfinx.mesh import EntityMap
from petsc4py import PETSc

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.compiling import JIT_OPTIONS, assemble_everywhere
from wg_dolfinx.assembly.fields import Field
from wg_dolfinx.assembly.snapshot import Snapshot
from wg_dolfinx.errors import InputError, on_any_rank
from wg_dolfinx.solvers.block_system import BlockSystem
from wg_dolfinx.solvers.distribution import Distribution
from wg_dolfinx.solvers.elimination import Elimination
from wg_dolfinx.solvers.krylov import KrylovSystem, Method
from wg_dolfinx.solvers.options import Options, overridden, sparse_direct


class CondensedProblem:
    """Solve a(u, v) = L(v) by static condensation. It is called like DOLFINx's `LinearProblem`.

    Args:
        a: The blocks of the bilinear form, or one form on a `ufl.MixedFunctionSpace`.
        L: The linear form, likewise. A block may be `None`.
        petsc_options_prefix: The prefix of the solver's PETSc options.
        bcs: Dirichlet conditions on the global fields.
        u: A function for each field's solution. Their names appear in errors.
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
        self.a, self.L = fem.form(
            [blocks.a, blocks.L],
            form_compiler_options=form_compiler_options,
            jit_options=JIT_OPTIONS | (jit_options or {}),
            entity_maps=entity_maps,
        )
        self._check_domains()
        fields = [Field(space, blocks.patches, entity_maps or ()) for space in blocks.spaces]
        self._elimination = Elimination(blocks, fields)
        size = self._elimination.block_size
        dofmaps = [blocks.spaces[i].dofmap for i in blocks.shared]
        maps = [(dofmap.index_map, dofmap.index_map_bs // size) for dofmap in dofmaps]
        self._distribution = Distribution(self._comm, maps, size)
        options = overridden(sparse_direct(self._comm.size, False), petsc_options or {})
        self._method = Method(options["pc_type"], options, "baij" if kind == "baij" else "aij")
        self._prefix = petsc_options_prefix
        forms = [form for row in blocks.a for form in row if form is not None]
        self._data = Snapshot(forms, blocks.mesh.geometry.x)
        self._system: KrylovSystem | None = None
        self._fixed: Indices = np.zeros(0, dtype=int)
        self.factorisations = 0

    def _check_domains(self) -> None:
        blocks = self._blocks
        for i in blocks.local:
            for form in (*self.a[i], *(row[i] for row in self.a)):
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
        moments = [
            np.zeros_like(self.u[i].x.array)
            if self.L[i] is None
            else assemble_everywhere(self.L[i])
            for i in blocks.local
        ]
        values, rhs = elimination.condense(moments)
        for i, part in zip(blocks.shared, self._by_field(rhs), strict=True):
            if self.L[i] is not None:
                part += fem.assemble_vector(self.L[i]).array
        if on_any_rank(
            self._comm, not all(np.isfinite(v).all() for v in (rhs, values, fixed_values))
        ):
            raise InputError("The linear form or a boundary value is not finite. Check its data.")
        solution = system.solve(rhs, fixed_values)
        system.check_residual()
        results = elimination.recover(values, solution) + self._by_field(solution)
        for i, result in zip(blocks.local + blocks.shared, results, strict=True):
            self.u[i].x.array[:] = result
            self.u[i].x.scatter_forward()
        return self.u

    def _by_field(self, vector: Floats) -> list[Floats]:
        return np.split(vector, self._elimination.offsets[1:-1])

    def _boundary_values(self) -> tuple[Indices, Floats]:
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

    def _factored(self, fixed: Indices) -> KrylovSystem:
        stale = self._data.changed() or not np.array_equal(fixed, self._fixed)
        if self._system is None or on_any_rank(self._comm, stale):
            self._release()
            local = self._elimination.factor(self.a)
            self._system = KrylovSystem(
                local, fixed, self._distribution, self._method, self._prefix
            )
            self._data.update()
            self._fixed = fixed
            self.factorisations += 1
        return self._system

    @property
    def solver(self) -> PETSc.KSP:
        """The KSP of the condensed system. A new factorisation replaces it."""
        return self._factored(self._boundary_values()[0]).ksp

    @property
    def A(self) -> PETSc.Mat:
        """The condensed matrix."""
        return self._factored(self._boundary_values()[0]).A

    def _release(self) -> None:
        if self._system is not None:
            self._system.destroy()
        self._system = None

    def close(self) -> None:
        """Free the PETSc objects. Collective."""
        self._release()
        self._distribution.destroy()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
