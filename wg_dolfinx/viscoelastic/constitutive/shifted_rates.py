"""The rates at which a material relaxes, under a temperature that changes as the run goes.

A material is *arms* side by side, each a spring and a dashpot in series. A *shift* is a factor on
all their relaxation times, as a temperature gives, and the *speed* is 1 / shift. A *patch* is a
cell or a polytope. Its *modes* are the coefficients of its stress, by tensor component and basis
function, and then the stresses of the stabiliser's springs on its facets.

Where the speed is even over a patch, it only multiplies the rates. Where it varies within the
patch, it couples the modes, by the matrix of the integrals

    ∫ speed × compliance × mode × mode, divided by the patch's mean compliance.

The eigenvectors of that matrix are new modes, each of which relaxes by itself again. The
eigenvalues are their speeds. In an isotropic material the matrix has one diagonal *block* for each
component of the stress. In an anisotropic one it is a single block.

A `PatchGroup` is some of this rank's patches of one material. This file uses these parts of it:

- `points` integrates over the patches, each of which is made of simplices. Its `num_strain_modes`
  counts the modes that come before those of the stabiliser.
- `part` is the material. Its `spectrum.rates` are by arm and kind, `SHEAR` or `BULK`, and have no
  shift in them. The group's own `rates`, by patch, arm and mode, lack only the temperature's shift.
- `compliances` are the patches' means, by patch, one dummy axis and mode.
- `bulk` is the slice of the modes that change the volume. The shear modes come before them.
- `drifting` has the material's `compliance`, and a `shift` of its own that is constant in time,
  both by simplex and quadrature point.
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
        turns: The eigenvectors, which turn the new modes into the old: by patch, block, old mode
            and new mode. It is `NO_BLOCKS` if the modes stay as they are.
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
    """The rates of some patches of one material, under a shift.

    Args:
        group: The patches, with their rates before the shift.
        shift: The temperature's factor on the times, by simplex and quadrature point.
    """
    points = group.points
    mean_speed = points.mean(1 / shift)  # By patch.
    over_mean_shift = shift * mean_speed[points.patch_of_simplex, None]
    if np.allclose(over_mean_shift, 1, rtol=_EVEN, atol=0):
        return ArmRates(group.rates * mean_speed[:, None, None], NO_BLOCKS)
    return _rates_of_new_modes(group, shift)


def _rates_of_new_modes(group: PatchGroup, shift: Floats) -> ArmRates:
    """The rates and the modes under a shift that varies within the patches."""
    points = group.points
    material = group.drifting
    assert material is not None  # Every group whose temperature changes has it.
    speed = 1 / (shift * material.shift)

    num_modes = group.rates.shape[2]
    kind_of_mode = np.full(num_modes, SHEAR)
    if group.part.compliance.isotropic:
        kind_of_mode[group.bulk] = BULK
        coupling = _isotropic_coupling(group, material, speed, kind_of_mode)
    else:
        coupling = _anisotropic_coupling(group, material, speed)

    # A material that is anisotropic or varies within patches has changed the basis of its modes
    # already, by the blocks `mixing`. The coupling must be in that basis too.
    matrices = coupling.matrices
    if points.mixing.size:
        mixing = points.mixing[:, coupling.block_of_kind]
        matrices = mixing @ matrices @ transposed(mixing)
    eigenvalues, eigenvectors = np.linalg.eigh(matrices)

    # Each block takes the eigenvalues of its kind, which gives the speeds by patch and mode.
    speeds = np.empty((len(matrices), num_modes))
    strain_speeds = eigenvalues[:, coupling.kind_of_block].reshape(len(matrices), -1)
    # Round-off can make an eigenvalue negative, and that mode would grow.
    speeds[:, : points.num_strain_modes] = strain_speeds.clip(min=0)

    # The stabiliser's springs take the mean speed in shear.
    speeds[:, points.num_strain_modes :] = eigenvalues[:, SHEAR].mean(axis=1, keepdims=True)

    unshifted_rates = group.part.spectrum.rates[:, kind_of_mode]  # (arm, mode)
    return ArmRates(unshifted_rates * speeds[:, None], eigenvectors[:, coupling.kind_of_block])


def _isotropic_coupling(
    group: PatchGroup, material: SampledArms, speed: Floats, kind_of_mode: Indices
) -> _Coupling:
    """Each component of the stress is a block. All shear components share one matrix."""
    points = group.points

    # The patch's mean compliances are those of its first mode in shear, and its first in bulk.
    of_modes = group.compliances[points.patch_of_simplex, 0]  # (simplex, mode)
    means = of_modes[:, None, [0, group.bulk.start]]  # (simplex, 1, shear or bulk)

    # An incompressible material has no compliance in bulk to be relative to.
    divisors = np.where(means > 0, means, 1)
    relative_compliance = np.where(means > 0, material.compliance / divisors, 1)

    # `mass` integrates a density times two basis functions, over each patch. The density is by
    # simplex, kind and point, and the result by patch, kind and two functions.
    matrices = points.mass(transposed(relative_compliance * speed[..., None]))
    bulk_relaxes = group.part.spectrum.rates[:, BULK].any()
    if not bulk_relaxes:
        matrices[:, BULK] = 0  # Its eigenvectors are the identity, so the bulk modes do not change.

    modes_per_block = matrices.shape[2]
    kind_of_block = kind_of_mode[: points.num_strain_modes : modes_per_block]
    # The first block is a shear, and the last is the bulk.
    return _Coupling(matrices, kind_of_block, block_of_kind=[0, -1])


def _anisotropic_coupling(group: PatchGroup, material: SampledArms, speed: Floats) -> _Coupling:
    """The compliance couples the components too, so all the strain modes are one block."""
    points = group.points
    # All the modes of a patch have one mean compliance, so the first mode's will do.
    mean_compliance = group.compliances[points.patch_of_simplex, 0, :1]  # (simplex, 1)
    density = material.compliance * (speed / mean_compliance)[..., None, None]

    # The integrals are by patch, two components and two functions. Reorder them so that both the
    # rows and the columns go by component and function, as the modes do.
    matrices = points.mass(np.moveaxis(density, 1, -1)).swapaxes(2, 3)
    matrices = matrices.reshape(-1, 1, points.num_strain_modes, points.num_strain_modes)
    return _Coupling(matrices, kind_of_block=np.array([SHEAR]), block_of_kind=[0])
