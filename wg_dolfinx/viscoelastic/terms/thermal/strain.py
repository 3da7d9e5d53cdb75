"""Thermal expansion: the given strain α (T - T_initial) I."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import basix
import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, transposed
from wg_dolfinx.calculus.values import is_zero
from wg_dolfinx.errors import named, warn
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.conditions.temperature import Temperature
from wg_dolfinx.viscoelastic.loads.loading import Loading
from wg_dolfinx.viscoelastic.materials.parameters import material_degree
from wg_dolfinx.viscoelastic.terms.term import GivenStrain, Host, given_strain_of
from wg_dolfinx.viscoelastic.terms.thermal.temperature import TemperatureField


class ThermalStrain(GivenStrain):
    """The strain of every material that has an expansion.

    The change of temperature is a load also where it only shifts times, so that no step passes over
    a pulse or a break in it.

    Args:
        temperature: What the user gave.
        body: The body, whose ambient was made from it.
        name: What to call it in messages.
    """

    def __init__(self, temperature: Temperature, body: Host, name: str) -> None:
        self._body, model, self._expansions = body, body.model, {}
        field, felt = body.ambient, []
        assert isinstance(field, TemperatureField)
        for i, part in enumerate(model.parts):
            if (expansion := part.material.expansion) is not None:
                with named(part.name):
                    self._expansions[i] = part.sample.parameter(expansion, "expansion", -math.inf)
            creep_needs_it = part.creep is not None and part.creep.law._needs_temperature
            if expansion is not None or part.material.thermal_shift is not None or creep_needs_it:
                felt.append(i)
        if not felt:
            warn(model.comm, f"{name} does nothing: no material has an expansion or a shift.")
        cells = np.isin(model.material_of_cell, felt)
        # At first the change is the difference of two equal values, which has no digits to keep.
        more: dict[str, Any] = {"on_cells": True, "floor": 0.01 * field.size}
        action = Action(name, "temperature", cells, field.change, field.amplitude, (), **more)
        self.actions = [action] if felt and not is_zero(field.change) else []

    def strain(self, loading: Loading, sample: Floats) -> Floats:
        """g as a vector of the arms' modes. Collective."""
        body, arms = self._body, self._body.arms
        moments = loading.vector("temperature", sample, self._projection.shape[1])
        if moments is None:
            return np.zeros(arms.modes.layout.size)
        by_patch = (self._projection @ moments).reshape(-1, body.cells.stress_basis.size)
        by_batch, stop = [], arms.bulk.stop
        for batch, material, size in zip(
            body.cells.batches, arms.moduli, arms.modes.sizes, strict=True
        ):
            modes = np.zeros((len(batch.patches), size))
            modes[:, arms.bulk] = by_patch[batch.patches]
            _, groups, width, _ = material.mixing.shape
            if groups:
                mixed = material.mixing @ modes[:, :stop].reshape(-1, groups, width, 1)
                modes[:, :stop] = mixed.reshape(-1, stop)
            by_batch.append(modes)
        return arms.modes.layout.pack(by_batch)

    @cached_property
    def _projection(self) -> sparse.csr_array:
        """From the moments of the change of temperature to each patch's bulk strain.

        The moments give its L2 projection of degree k + 1 on each simplex. That is multiplied by α
        at the quadrature points, and projected again.
        """
        model, basis = self._body.model, self._body.cells.stress_basis
        space = model.space.cell_space(model.space.degree)
        element = space.element.basix_element
        points, _ = basix.make_quadrature(element.cell_type, material_degree(model.degree))
        lagrange = element.tabulate(0, points)[0, :, :, 0]
        alpha = np.zeros_like(basis.weights)
        for i, expansion in self._expansions.items():
            alpha[model.parts[i].sample.cells] = model.parts[i].sample(expansion)
        weighted = basis.weights[:, :, None] * lagrange
        tests = alpha[:, :, None] * (basis.at_points @ basis.nodal)
        blocks = np.linalg.solve(lagrange.T @ weighted, transposed(weighted) @ tests)
        blocks *= np.trace(model.geometry.basis[-1])
        rows = model.patches.of_cell[:, None, None] * basis.size + np.arange(basis.size)
        rows, columns = np.broadcast_arrays(rows, space.dofmap.list[: len(blocks), :, None])
        shape = len(model.patches) * basis.size, space.dofmap.list.size
        return sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())), shape=shape)


given_strain_of.register(Temperature, ThermalStrain)
