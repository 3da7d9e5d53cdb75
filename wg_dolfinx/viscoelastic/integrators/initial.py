"""The initial stress and displacement."""

from __future__ import annotations

from typing import Any

import numpy as np
from dolfinx import fem

from wg_dolfinx.calculus.values import as_expression, is_zero
from wg_dolfinx.errors import InputError, on_any_rank
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.loads.space.projection import onto_cells, onto_facets
from wg_dolfinx.viscoelastic.step.state import Instant, Unknowns
from wg_dolfinx.viscoelastic.tensors import resized


class InitialData:
    """Q0 of the initial stress, and {Q0, Qb} of the initial displacement."""

    def __init__(self, model: Model, stress: Any, displacement: Any) -> None:
        self._model = model
        mesh, dim, space = model.mesh, model.dim, model.space
        basis, mapping = model.geometry.basis, model.mapping
        size = basis.shape[1]
        shapes: list[tuple[int, ...]] = list(dict.fromkeys([(size, size), (dim, dim)]))
        given = as_expression(mesh, 0 if stress is None else stress, shapes, "The initial stress")
        self._stress = None
        if not is_zero(given):
            tensor = resized(given, size)
            projected = onto_cells("The initial stress", space, mapping, tensor, model.degree)
            self._check_finite("stress", projected)
            self._check_tensor(projected)
            nodes = projected.function_space.dofmap.list[: len(model.material_of_cell)]
            self._stress = np.tensordot(
                projected.x.array.reshape(-1, size, size)[nodes], basis.T, 2
            )
        value = 0 if displacement is None else displacement
        value = as_expression(mesh, value, [(dim,)], "The initial displacement")
        self._displacement = None
        if not is_zero(value):
            self._displacement = (
                onto_cells("The initial displacement", space, mapping, value, space.degree),
                onto_facets("The initial displacement", space, mapping, value),
            )
            self._check_finite("displacement", *self._displacement)

    def _check_finite(self, name: str, *functions: fem.Function) -> None:
        if on_any_rank(self._model.comm, not all(np.isfinite(f.x.array).all() for f in functions)):
            raise InputError(f"The initial {name} is not finite. Check its expression.")

    def _check_tensor(self, projected: fem.Function) -> None:
        """Refuse the parts that the model cannot hold, which would be dropped silently."""
        model, basis = self._model, self._model.geometry.basis
        tensors = projected.x.array.reshape(-1, *basis.shape[1:])
        noise = 1e-10 * np.abs(tensors).max(initial=0)
        kept = np.einsum("nij,cij,ckl->nkl", tensors, basis, basis, optimize=True)
        if on_any_rank(model.comm, not (np.abs(tensors - kept) <= noise).all()):
            raise InputError(
                "The initial stress must be symmetric, and in 2D have no xz or yz part."
            )
        free = len(model.geometry.thickness)
        if free and on_any_rank(model.comm, (np.abs(tensors[:, 2, 2]) > noise).any()):
            raise InputError("In plane stress the initial stress has no zz part. Leave it out.")

    def instant(self, body: Body) -> Instant:
        """The state at time 0. Every arm starts with the same strain, as after a sudden load."""
        model, arms = self._model, np.zeros(body.arms.layout.size)
        if self._stress is not None:
            modes = body.arms.from_nodes(self._stress)
            arms = body.arms.layout.pack(own[:, None] for own in modes)
        displacement = rest = body.cells.at_rest()
        if self._displacement is not None:
            cell, trace = (function.x.array for function in self._displacement)
            displacement = body.cells.motion(cell, trace[model.trace_dofs].ravel())
        sums = dict.fromkeys(("dissipated", "numerical", "work"), 0.0)
        sums["initial"] = body.stored(arms, displacement.local)
        reaction = np.zeros(len(body.supports.constraints.fixed))
        return Instant(0.0, Unknowns(arms, displacement), rest, reaction, sums)
