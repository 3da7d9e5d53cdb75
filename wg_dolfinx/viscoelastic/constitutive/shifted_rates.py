"""The rates of a material's Maxwell arms, under a time shift that changes as the run goes.

A *shift* is a factor on all relaxation times, as a temperature gives. Where it is even over a patch
(a cell or a polytope), it only divides the rates. Where it varies within the patch, it couples the
*modes*, the coefficients of the patch's stress. The eigenvectors of that coupling are then new
modes, each of which relaxes by itself again.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices, transposed
from wg_dolfinx.viscoelastic.constitutive.groups import PatchGroup, SampledArms
from wg_dolfinx.viscoelastic.constitutive.mixing import NO_BLOCKS
from wg_dolfinx.viscoelastic.materials.material import BULK, SHEAR

# A shift that varies by less than this fraction within every patch is even, but for round-off.
_EVEN = 1e-13


@dataclass(frozen=True)
class ArmRates:
    """The rates of the arms, and the modes that relax at those rates.

    Attributes:
        rates: By patch, arm and mode.
        turns: The new modes, as the columns of diagonal blocks: by patch, block, old and new mode.
    """

    rates: Floats
    turns: Floats


@dataclass(frozen=True)
class _Coupling:
    """How a speed that varies within the patches couples their modes.

    Attributes:
        matrices: The distinct couplings, by patch, kind and two modes. An isotropic material has
            the kinds `SHEAR` and `BULK`, and an anisotropic one has only the first.
        kind_of_block: Which of them each diagonal block of the modes has.
        block_of_kind: For each kind, one of the blocks that have it.
    """

    matrices: Floats
    kind_of_block: Indices
    block_of_kind: list[int]


def shifted_rates(group: PatchGroup, shift: Floats) -> ArmRates:
    """The rates of a group that drifts, under a shift that is given by simplex and point."""
    points = group.points
    mean_speed = points.mean(1 / shift)
    if np.allclose(shift * mean_speed[points.positions, None], 1, rtol=_EVEN, atol=0):
        return ArmRates(group.rates * mean_speed[:, None, None], NO_BLOCKS)

    material = group.drifting
    assert material is not None
    speed = 1 / (shift * material.shift)
    num_modes = group.rates.shape[2]
    kind_of_mode = np.full(num_modes, SHEAR)
    if group.part.compliance.isotropic:
        kind_of_mode[group.bulk] = BULK
        coupling = _isotropic_coupling(group, material, speed, kind_of_mode)
    else:
        coupling = _anisotropic_coupling(group, material, speed)

    matrices = coupling.matrices
    if points.mixing.size:  # The material's own modes are mixed already.
        mixing = points.mixing[:, coupling.block_of_kind]
        matrices = mixing @ matrices @ transposed(mixing)
    eigenvalues, eigenvectors = np.linalg.eigh(matrices)

    # The stabiliser's springs, which come after the strain modes, take the mean speed in shear.
    speeds = np.empty((len(matrices), num_modes))
    strain_speeds = eigenvalues[:, coupling.kind_of_block].reshape(len(matrices), -1)
    speeds[:, : points.num_strain_modes] = strain_speeds.clip(min=0)
    speeds[:, points.num_strain_modes :] = eigenvalues[:, SHEAR].mean(axis=1, keepdims=True)

    rates = group.part.spectrum.rates[:, kind_of_mode] * speeds[:, None]
    return ArmRates(rates, eigenvectors[:, coupling.kind_of_block])


def _isotropic_coupling(
    group: PatchGroup, material: SampledArms, speed: Floats, kind_of_mode: Indices
) -> _Coupling:
    """Each component of the stress is a block. All shear components share one matrix."""
    points = group.points
    of_modes = group.compliances[points.positions, 0]  # (simplex, mode)
    means = of_modes[:, None, [0, group.bulk.start]]  # (simplex, 1, shear or bulk)

    # An incompressible material has no compliance in bulk to be relative to.
    divisors = np.where(means > 0, means, 1)
    relative_compliance = np.where(means > 0, material.compliance / divisors, 1)
    matrices = points.mass(transposed(relative_compliance * speed[..., None]))
    if not group.part.spectrum.rates[:, BULK].any():
        matrices[:, BULK] = 0  # The bulk modes then stay as they are.

    modes_per_block = matrices.shape[2]
    kind_of_block = kind_of_mode[: points.num_strain_modes : modes_per_block]
    return _Coupling(matrices, kind_of_block, block_of_kind=[0, -1])


def _anisotropic_coupling(group: PatchGroup, material: SampledArms, speed: Floats) -> _Coupling:
    """The compliance couples the components too, so all the strain modes are one block."""
    points = group.points
    mean_compliance = group.compliances[points.positions, 0, :1]  # (simplex, 1)
    density = material.compliance * (speed / mean_compliance)[..., None, None]

    # From (patch, component, component, function, function) to (component, function) twice.
    matrices = points.mass(np.moveaxis(density, 1, -1)).swapaxes(2, 3)
    matrices = matrices.reshape(-1, 1, points.num_strain_modes, points.num_strain_modes)
    return _Coupling(matrices, kind_of_block=np.array([SHEAR]), block_of_kind=[0])
