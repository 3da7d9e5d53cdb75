"""A material's stiffness and speed of relaxation, mode by mode.

For an isotropic material that is constant in each cell, a mode's modulus is 2 μ in shear and 3 K
in bulk. Otherwise the matrix A of the form a(σ, τ) is not diagonal. With A = L Lᵀ, the modes are
then mixed by L⁻¹, and turned so that a relaxation time that varies in the cell keeps them apart.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, transposed
from wg_dolfinx.assembly.dense import cholesky, solve_lower
from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.viscoelastic.discretisation.cells import Batch, Cells


@dataclass(frozen=True)
class Moduli:
    """The material of one batch. Each array has a row for each patch, or one for all.

    Attributes:
        shear: The mean shear modulus μ.
        compliances: 1 / modulus, by component. It is 0 in the bulk of an incompressible material.
        speeds: The factor on the arms' rates, by component and function.
        mixing: As in `Operator`.
    """

    shear: Floats
    compliances: Floats
    speeds: Floats
    mixing: Floats


def moduli(cells: Cells) -> list[Moduli]:
    """The moduli of each batch. Collective."""
    found = []
    for part in cells.model.parts:
        fields = part.compliance.shear_modulus, part.compliance.values, part.spectrum.shift
        samples = [part.sample(field) for field in fields]
        with collective(cells.model.comm):
            found += [_of(cells, batch, *samples) for batch in cells.batches if batch.part is part]
    return found


def _of(cells: Cells, batch: Batch, *samples: Floats) -> Moduli:
    basis, patches, part = cells.stress_basis, batch.patches, batch.part
    simplices, positions = cells.model.patches.cells(patches)
    rows, starts = (
        part.sample.cells.searchsorted(simplices),
        positions.searchsorted(np.unique(positions)),
    )
    shear, compliance, shift = (s if s.shape[:2] == (1, 1) else s[rows] for s in samples)
    volumes, components = (
        cells.model.patches.cell_volumes[simplices],
        len(cells.model.geometry.basis),
    )

    def mean(values: Floats) -> Floats:
        if values.shape[1] == 1:
            return values[:, 0]
        sums = np.add.reduceat((values.mean(axis=1).T * volumes).T, starts)
        return (sums.T / np.add.reduceat(volumes, starts)).T

    def spread(by_patch: Floats) -> Floats:
        return (by_patch[positions] if len(by_patch) > 1 else by_patch)[:, None]

    def mass(values: Floats) -> Floats:
        """By patch, group and two modes."""
        if values.shape[1] == 1:
            blocks = values[:, 0, ..., None, None] * np.eye(basis.size)
        else:
            blocks = basis.mass(patches, np.moveaxis(values, 1, -1))
        if part.compliance.isotropic:
            return blocks
        return blocks.swapaxes(2, 3).reshape(len(blocks), 1, *[components * basis.size] * 2)

    mu, speed = mean(shear), 1 / shift
    if part.compliance.isotropic:
        means = mean(compliance)
        # Where nothing is compressible, any basis will do.
        relative = np.maximum(compliance, 1e-12 * spread(means) + 1e-300) / (spread(means) + 1e-300)
        relative, means = (array[..., [0] * (components - 1) + [1]] for array in (relative, means))
        speed = speed[..., None]
    else:
        means = np.repeat(0.5 / mu[:, None], components, axis=1)
        relative, speed = compliance * 2 * spread(mu)[..., None, None], speed[..., None, None]
    typical = mean(1 / shift)
    speeds = np.tile(typical[:, None, None], (1, components, basis.size))
    even_rates = np.allclose(shift * spread(typical), 1, rtol=1e-13, atol=0)
    if part.compliance.isotropic and even_rates and np.allclose(relative, 1, rtol=1e-13, atol=0):
        return Moduli(mu, means, speeds, np.zeros((1, 0, 0, 0)))

    A = mass(relative)
    factors = cholesky(A.reshape(-1, *A.shape[2:]))
    if factors is None:
        raise InputError(f"{part.name} is not finite and positive definite everywhere. Check it.")
    mixing = solve_lower(factors, np.eye(A.shape[2])).reshape(A.shape)
    if not even_rates:
        values, turns = np.linalg.eigh(mixing @ mass(relative * speed) @ transposed(mixing))
        if part.compliance.isotropic and not part.spectrum.rates[:, 1].any():
            turns[:, -1] = np.eye(basis.size)  # The first bulk mode stays the constant.
        mixing, speeds = (
            transposed(turns) @ mixing,
            values.clip(min=0).reshape(-1, *speeds.shape[1:]),
        )
    return Moduli(mu, means, speeds, mixing)
