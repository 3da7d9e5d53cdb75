"""The rates at which a material relaxes, under a temperature that changes as the run goes.

A material is *arms* side by side, each a spring and a dashpot in series. A *shift* is a factor on
all their relaxation times, and the *speed* is 1 / shift. The *modes* of a *patch* (a cell or a
polytope) are the coefficients of its stress. Each mode of each arm has a rate of relaxation.

Where the temperature's shift is even over a patch, it only divides the rates. Where it varies
within the patch, it couples the modes. The coupling is then diagonalised, which gives new modes
that each relax by themselves. If one patch of a group needs this, all of them get it.

A `PatchGroup` (groups.py) is some of this rank's patches of one material. Its `points` integrate
over each patch, and its `part` is the material. Nothing here communicates.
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
        turns: The block-diagonal matrix that turns the new modes into the group's old ones: by
            patch, block, old mode and new mode. It is the empty `NO_BLOCKS` if the modes stay.
    """

    rates: Floats
    turns: Floats


@dataclass(frozen=True)
class _Coupling:
    """The matrix B, by which a speed that varies within the patches couples their strain modes.

    B_ij = ∫ speed σ_i : R σ_j, where R is the compliance over its mean in the patch. The field σ_i
    is one tensor component times one of the patch's orthonormal functions φ. The index i goes by
    component, with the shears before the bulk, and within a component by φ.

    B is block-diagonal. An isotropic material has a block for each component, and the blocks are of
    two *kinds*, `SHEAR` and `BULK`. Those of one kind are equal, so only one is stored. An
    anisotropic material has a single block, whose kind is `SHEAR`.

    Attributes:
        matrices: The distinct blocks of B, by patch, kind, row and column.
        kind_of_block: For each diagonal block, its kind. With two shear components and the bulk,
            this is [SHEAR, SHEAR, BULK].
        block_of_kind: For each kind, one of the blocks that have it. In the example, [0, -1].
    """

    matrices: Floats
    kind_of_block: Indices
    block_of_kind: list[int]


def shifted_rates(group: PatchGroup, shift: Floats) -> ArmRates:
    """The rates of some patches of one material, under a shift.

    Args:
        group: The patches, with their rates before the shift.
        shift: The temperature's factor on the times, by simplex of the patches and quadrature
            point. It multiplies the material's own shift, which varies only in space.
    """
    points = group.points
    mean_speed = points.mean(1 / shift)  # (patch,)
    mean_speed_by_simplex = mean_speed[points.patch_of_simplex, None]  # (simplex, 1)
    is_even = np.allclose(shift * mean_speed_by_simplex, 1, rtol=_EVEN, atol=0)
    if is_even:
        # `group.rates` is (patch, arm, mode), and has the material's own shift in it already.
        return ArmRates(group.rates * mean_speed[:, None, None], turns=NO_BLOCKS)
    return _rates_of_new_modes(group, shift)


def _rates_of_new_modes(group: PatchGroup, temperature_shift: Floats) -> ArmRates:
    """The rates and the modes under a shift that varies within the patches.

    Only the *strain modes*, which come first, are coupled. The stabiliser's modes follow them: they
    are the stresses of springs on the patch's facets, and only their rates change.
    """
    points = group.points
    sampled = group.drifting  # The material's compliance and own shift, at the points.
    assert sampled is not None  # Every group whose temperature changes has it.
    speed = 1 / (temperature_shift * sampled.shift)  # (simplex, point)

    num_modes = group.rates.shape[2]
    kind_of_mode = np.full(num_modes, SHEAR)
    if group.part.compliance.isotropic:
        kind_of_mode[group.bulk] = BULK  # `bulk` is the slice of the modes that change the volume.
        coupling = _isotropic_coupling(group, sampled, speed, kind_of_mode)
    else:
        coupling = _anisotropic_coupling(group, sampled, speed)

    # These are (patch, kind, new mode) and (patch, kind, old mode, new mode).
    eigenvalues, eigenvectors = np.linalg.eigh(_in_basis_of_group(group, coupling))

    # Each block takes the results of its kind, so axis 1 becomes the block.
    turns = eigenvectors[:, coupling.kind_of_block]
    block_speeds = eigenvalues[:, coupling.kind_of_block]

    num_patches = len(eigenvalues)
    # An eigenvalue is the speed of its new mode.
    speeds = np.empty((num_patches, num_modes))
    # Round-off can make an eigenvalue negative, and that mode would grow.
    speeds[:, : points.num_strain_modes] = block_speeds.reshape(num_patches, -1).clip(min=0)
    # The stabiliser's springs relax as the shear stress does, so all take its mean speed.
    mean_shear_speed = eigenvalues[:, SHEAR].mean(axis=1, keepdims=True)  # (patch, 1)
    speeds[:, points.num_strain_modes :] = mean_shear_speed

    # `speeds` has both shifts in it, so it multiplies the rates that have neither. The spectrum
    # lists those by arm and kind.
    unshifted_rates = group.part.spectrum.rates[:, kind_of_mode]  # (arm, mode)
    rates = unshifted_rates * speeds[:, None]  # (patch, arm, mode)
    return ArmRates(rates, turns)


def _in_basis_of_group(group: PatchGroup, coupling: _Coupling) -> Floats:
    """M B Mᵀ, by patch, kind, row and column: B in the basis in which the group keeps its modes.

    The *mixing* M is the fixed change of basis that makes this the identity if the speed is 1. For
    an isotropic material that is constant in each patch, M = I.
    """
    all_blocks = group.points.mixing  # M, by patch, block, row and column. It is empty if M = I.
    if not all_blocks.size:
        return coupling.matrices
    mixing = all_blocks[:, coupling.block_of_kind]  # (patch, kind, row, column)
    return mixing @ coupling.matrices @ transposed(mixing)


def _isotropic_coupling(
    group: PatchGroup, sampled: SampledArms, speed: Floats, kind_of_mode: Indices
) -> _Coupling:
    """Each component of the stress is a block. All shear components share one matrix."""
    points = group.points

    # The patch's mean compliances are those of its first mode in shear, and its first in bulk.
    first_mode_of_kind = [0, group.bulk.start]
    means = _mean_compliances(group)[:, None, first_mode_of_kind]  # (simplex, 1, kind)

    # R is (simplex, point, kind), as `sampled.compliance` is. An incompressible material has the
    # bulk compliance 0, and its R = 0 / 0 is taken as 1.
    divisors = np.where(means > 0, means, 1)
    relative_compliance = np.where(means > 0, sampled.compliance / divisors, 1)

    # `mass` gives ∫ density φ_s φ_t over each patch, with no mixing.
    density = transposed(relative_compliance * speed[..., None])  # (simplex, kind, point)
    matrices = points.mass(density)  # (patch, kind, s, t)
    bulk_relaxes = group.part.spectrum.rates[:, BULK].any()
    if not bulk_relaxes:
        matrices[:, BULK] = 0  # Its eigenvectors are the identity, so the bulk modes do not change.

    # A block has the kind of its first mode.
    modes_per_block = matrices.shape[2]
    kind_of_block = kind_of_mode[: points.num_strain_modes : modes_per_block]
    # The first block is a shear, and the last is the bulk.
    return _Coupling(matrices, kind_of_block, block_of_kind=[0, -1])


def _anisotropic_coupling(group: PatchGroup, sampled: SampledArms, speed: Floats) -> _Coupling:
    """The compliance couples the components too, so all the strain modes are one block."""
    points = group.points
    # All the modes of a patch have one mean compliance, so the first mode's will do.
    mean_compliance = _mean_compliances(group)[:, :1]  # (simplex, 1)
    # This is speed × R. Like `sampled.compliance` it is (simplex, point, c, d), for the
    # components c and d.
    density = sampled.compliance * (speed / mean_compliance)[..., None, None]

    # `mass` gives ∫ density φ_s φ_t over each patch, and wants the points on the last axis.
    integrals = points.mass(np.moveaxis(density, 1, -1))  # (patch, c, d, s, t)
    # A mode is a pair of a component and a function, so the row is (c, s) and the column (d, t).
    matrices = integrals.swapaxes(2, 3)  # (patch, c, s, d, t)
    matrices = matrices.reshape(-1, 1, points.num_strain_modes, points.num_strain_modes)
    return _Coupling(matrices, kind_of_block=np.array([SHEAR]), block_of_kind=[0])


def _mean_compliances(group: PatchGroup) -> Floats:
    """The mean compliance of the patch that each simplex lies in, by simplex and mode."""
    # `compliances` is (patch, 1, mode). The middle axis stands for the arms, which all share it.
    return group.compliances[group.points.patch_of_simplex, 0]
