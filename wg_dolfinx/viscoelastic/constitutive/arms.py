"""The linear part of the materials: Maxwell arms side by side.

An *arm* is a spring and a dashpot in series. A *patch* is a cell or a polytope. The matrix W takes
the displacement u to the *modes* of each patch, which are of two kinds:

- The *strain modes* are the coefficients of the strain, by tensor component and basis function.
- The *jump modes* follow. They measure the displacement inside the patch against the one on its
  facets. The stabiliser's springs resist them, and relax as the patch's shear stress does.

Each arm has a stress s for every mode, and the material's stress is Σ weight s over the arms:

    ds/dt + rate s = W du/dt / compliance.

The basis of the modes is orthonormal on each patch, so an energy is a plain sum over the patches,
arms and modes:

    stored energy = Σ weight compliance s² / 2,    dissipated power = Σ weight compliance rate s².

A *batch* is patches of one material and shape. Its arrays are *in lanes*: the patches are taken
eight at a time, as a *block*, and the axes are (block, ..., lane), with one patch in each lane.
Where all patches have the same values, a table has only one block, which they all use. The last
block may have spare lanes, with no patch. Their stress is 0, so sums may include them.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wg_dolfinx.assembly import lanes
from wg_dolfinx.assembly.arrays import Floats, transposed
from wg_dolfinx.assembly.native import compiled
from wg_dolfinx.assembly.simd import every, load, store
from wg_dolfinx.viscoelastic.constitutive.mixing import apply_blocks, solve_blocks
from wg_dolfinx.viscoelastic.constitutive.moduli import Moduli, moduli
from wg_dolfinx.viscoelastic.discretisation.cells import Cells
from wg_dolfinx.viscoelastic.discretisation.mode_kernels import Operator
from wg_dolfinx.viscoelastic.discretisation.model import Part
from wg_dolfinx.viscoelastic.discretisation.modes import Modes
from wg_dolfinx.viscoelastic.materials.material import BULK, SHEAR

# `power_products` takes so few patches at a time that their share of this many vectors fits the
# processor's cache.
_VECTORS_IN_CACHE = 64


class Losses(NamedTuple):
    """What this rank's arms lose in a step.

    Attributes:
        power: The power that the dashpots dissipate at its end.
        damped: The elastic energy of the change of stress, which backward Euler damps away.
    """

    power: float
    damped: float


class Arms:
    """The arms of all the patches of this rank. Creation is collective.

    It holds no state. Its methods take `stresses`, a flat vector with the s of every arm and mode.
    `stress` adds the arms up, and `stored`, `losses` and `power_products` give their energies.
    `to_nodes` and `from_nodes` convert between the modes of a stress and its values at points.

    Args:
        cells: This rank's patches.
        operators: W of each batch, before any change of basis for the material.

    Attributes:
        moduli: The `Moduli` of each batch.
        modes: Gives products with W. An anisotropic or varying material couples the strain's
            *plain* coefficients, in `cells.stress_basis`. So its W ends with a change of basis, the
            *mixing*, and its modes are the coefficients in the new basis, where each acts alone.
        layout: Its `views` cuts `stresses` into an array for each batch, by block, arm, mode
            and lane.
        bulk: The modes that are the change of volume. The first is its mean over the patch.
        weights: Each arm's share of the modulus: for each batch, by block, arm, mode and lane.
        rates: 1 / relaxation time, with the same axes.
        compliances: 1 / modulus, with the same axes. All arms share it, so that axis has length 1.
    """

    def __init__(self, cells: Cells, operators: list[Operator]) -> None:
        self._cells = cells
        self.moduli = moduli(cells)
        # `lanes.shared` puts a table into lanes. A single row becomes one block for all patches.
        with_mixing = [
            W._replace(mixing=lanes.shared(batch_moduli.mixing))
            for W, batch_moduli in zip(operators, self.moduli, strict=True)
        ]
        self.modes = Modes(cells, with_mixing)

        # The strain's components are orthonormal tensors: the shears first, and the change of
        # volume last. Its modes go component by component, each with all the basis functions.
        num_functions = cells.stress_basis.size
        self._num_strain_modes = len(cells.model.geometry.basis) * num_functions
        self.bulk = slice(self._num_strain_modes - num_functions, self._num_strain_modes)

        self.weights: list[Floats] = []
        self.rates: list[Floats] = []
        self.compliances: list[Floats] = []
        # The factors on s² in twice the stored energy, and in the dissipated power.
        self._storing: list[Floats] = []
        self._dissipating: list[Floats] = []
        for batch, batch_moduli, size in zip(
            cells.batches, self.moduli, self.modes.sizes, strict=True
        ):
            self._add_tables(batch.part, batch_moduli, size)
        # The weights are (block, arm, mode, lane), so these are the shapes (arm, mode) of a patch.
        patch_shapes = [weights.shape[1:3] for weights in self.weights]
        self.layout = cells.layout_of(patch_shapes)

    def _add_tables(self, part: Part, batch_moduli: Moduli, num_modes: int) -> None:
        """Append the tables of one batch.

        Args:
            part: The batch's material as a whole, with its arms.
            batch_moduli: Its moduli and speeds in each patch of the batch.
            num_modes: How many modes a patch has.
        """
        # `part.spectrum` has weights and rates by arm, in the columns `SHEAR` and `BULK`. Each mode
        # takes one column. An anisotropic material relaxes as a whole, so all its modes take shear.
        kind_of_mode = np.full(num_modes, SHEAR)
        if part.compliance.isotropic:
            kind_of_mode[self.bulk] = BULK

        # Where the relaxation times vary in space, a *speed* multiplies those rates.
        # The jump modes take the mean speed of the patch's shear modes.
        # `strain_speeds` is (patch, strain mode).
        strain_speeds = batch_moduli.speeds.reshape(len(batch_moduli.speeds), -1)
        is_shear = kind_of_mode[: self._num_strain_modes] == SHEAR
        mean_shear_speed = strain_speeds[:, is_shear].mean(axis=1)
        speeds = _with_jumps(strain_speeds, mean_shear_speed, num_modes)

        # A component's compliance holds for each of its functions. A jump's compliance is 1 / μ.
        # The axes go from (patch, component) to (patch, strain mode), and then to (patch, mode).
        of_strain = batch_moduli.compliances.repeat(self._cells.stress_basis.size, axis=1)
        of_modes = _with_jumps(of_strain, 1 / batch_moduli.shear, num_modes)

        mode_weights = part.spectrum.weights[:, kind_of_mode]  # (arm, mode)
        mode_rates = part.spectrum.rates[:, kind_of_mode]  # (arm, mode)

        # Each table goes from (patch, arm, mode) to (block, arm, mode, lane). All patches share the
        # weights, and all arms share the speeds and the compliances.
        weights = lanes.shared(mode_weights[None, :, :])
        rates = _in_full_lanes(mode_rates * speeds[:, None, :])
        compliances = _in_full_lanes(of_modes[:, None, :])
        storing = weights * compliances

        self.weights.append(weights)
        self.rates.append(rates)
        self.compliances.append(compliances)
        self._storing.append(storing)
        self._dissipating.append(storing * rates)

    def stress(self, stresses: Floats, weights: list[Floats] | None = None) -> Floats:
        """Σ weight s over the arms, as a vector of modes. `weights` may replace the arms' own."""
        summed = np.empty(self.modes.layout.size)
        totals = self.modes.layout.views(summed)
        by_arm = self.layout.views(stresses)
        for total, s, table in zip(totals, by_arm, weights or self.weights, strict=True):
            # (block, arm, mode, lane) gives (block, mode, lane). A table of one block broadcasts.
            np.einsum("...aml,...aml->...ml", s, table, out=total)
        return summed

    def squares(self, stresses: Floats, factors: list[Floats]) -> list[Floats]:
        """Σ factor s² over the arms and the modes. For each batch, it is by block and lane."""
        by_batch = zip(self.layout.views(stresses), factors, strict=True)
        return [squares(s, table) for s, table in by_batch]

    def stored(self, stresses: Floats) -> float:
        """This rank's elastic energy."""
        by_batch = self.squares(stresses, self._storing)
        return sum(float(by_patch.sum()) for by_patch in by_batch) / 2

    def losses(self, before: Floats, after: Floats) -> Losses:
        """The losses in a step between two vectors of the arms' stress."""
        old_stresses = self.layout.views(before)
        new_stresses = self.layout.views(after)
        by_lane = np.zeros((2, lanes.LANES))  # The rows are the power and twice the damped energy.
        for batch, (old, new) in enumerate(zip(old_stresses, new_stresses, strict=True)):
            by_lane += _losses(old, new, self._dissipating[batch], self._storing[batch])

        power, twice_damped = by_lane.sum(axis=1)
        return Losses(float(power), float(twice_damped) / 2)

    def power_products(self, several: list[Floats]) -> Floats:
        """The matrix P for which the stress Σ c[i] several[i] dissipates the power cᵀ P c.

        It counts this rank's patches only.

        Args:
            several: Vectors of the arms' stress.
        """
        products = np.zeros((len(several), len(several)))
        by_vector = [self.layout.views(stresses) for stresses in several]
        for batch, factors in enumerate(self._dissipating):
            # The factors and each s are (block, arm, mode, lane).
            of_batch = [views[batch] for views in by_vector]
            num_blocks, num_arms, num_modes, _ = of_batch[0].shape
            entries_per_patch = _VECTORS_IN_CACHE * num_arms * num_modes

            # A chunk is a run of blocks that fits the cache, and `chunk.blocks` is their slice.
            # P[i, j] is Σ factor s_i s_j, so each s is scaled by the root of the factor.
            for chunk in lanes.chunks(num_blocks * lanes.LANES, entries_per_patch):
                # A table with a single block serves every chunk.
                roots = np.sqrt(factors[chunk.blocks] if len(factors) > 1 else factors)
                products += _scaled_products([s[chunk.blocks] for s in of_batch], roots)
        return products

    def to_nodes(self, by_batch: Iterable[Floats]) -> Floats:
        """The values of a stress, by owned simplex, Lagrange node and component.

        Args:
            by_batch: Its modes in each batch, by patch and mode.
        """
        cells = self._cells
        num_components = len(cells.model.geometry.basis)
        num_functions = cells.stress_basis.size

        by_patch = np.empty((len(cells.model.patches), num_components, num_functions))
        for batch, batch_moduli, mixed in zip(cells.batches, self.moduli, by_batch, strict=True):
            without_jumps = mixed[:, : self._num_strain_modes]  # (patch, strain mode)
            # With the mixing M, the plain coefficients of a stress are Mᵀ times its modes.
            # `apply_blocks` (in mixing.py) multiplies each patch's row by that matrix.
            plain = apply_blocks(transposed(batch_moduli.mixing), without_jumps)
            by_patch[batch.patches] = plain.reshape(-1, num_components, num_functions)
        return cells.stress_basis.to_nodes(by_patch)

    def from_nodes(self, values: Floats) -> list[Floats]:
        """The inverse of `to_nodes`. The jump modes are zero."""
        cells = self._cells
        by_patch = cells.stress_basis.from_nodes(values)  # (patch, component, function)

        by_batch = []
        for batch, batch_moduli, size in zip(
            cells.batches, self.moduli, self.modes.sizes, strict=True
        ):
            plain = by_patch[batch.patches].reshape(len(batch.patches), -1)
            # Solve Mᵀ mixed = plain, with the mixing M. Both are (patch, strain mode).
            mixed = solve_blocks(transposed(batch_moduli.mixing), plain)
            by_batch.append(_with_jumps(mixed, of_jumps=np.zeros(1), num_modes=size))
        return by_batch


def _with_jumps(of_strain: Floats, of_jumps: Floats, num_modes: int) -> Floats:
    """Join the values of the strain modes and of the jump modes, by patch and mode.

    Either array may have a single row, which all patches then share.

    Args:
        of_strain: The values of the strain modes, by patch and mode.
        of_jumps: One value for all the jump modes of each patch.
        num_modes: The number of modes of both kinds.
    """
    num_patches = max(len(of_strain), len(of_jumps))
    num_strain_modes = of_strain.shape[1]
    values = np.empty((num_patches, num_modes))
    values[:, :num_strain_modes] = of_strain
    values[:, num_strain_modes:] = of_jumps[:, None]
    return values


def _in_full_lanes(by_patch: Floats) -> Floats:
    """Put a table into lanes, and fill its last block with copies of the last patch.

    The axes (patch, ...) become (block, ..., lane). A single row, which all patches share, thus
    fills one whole block.

    Zeros would not do in those spare lanes, since the steps divide by some tables.
    """
    num_spare = -len(by_patch) % lanes.LANES
    spare = by_patch[-1:].repeat(num_spare, axis=0)
    return lanes.pack(np.concatenate([by_patch, spare]))


def _scaled_products(arrays: list[Floats], scales: Floats) -> Floats:
    """The matrix of the dot products among some arrays, each of which is first scaled."""
    scaled = np.empty((len(arrays), *arrays[0].shape))
    for array, result in zip(arrays, scaled, strict=True):
        np.multiply(array, scales, out=result)
    rows = scaled.reshape(len(arrays), -1)
    return rows @ rows.T


# In the kernels, `load` and `store` move all lanes at once, and `every` fills them with a number.
# `min(block, len(table) - 1)` is the block itself, or 0 for a table with one block for all patches.


@compiled
def squares(values: Floats, factors: Floats) -> Floats:
    """Σ factor value² by block and lane, of two arrays by block, arm, mode and lane."""
    num_blocks, num_arms, num_modes, num_lanes = values.shape
    sums = np.empty((num_blocks, num_lanes))
    for block in range(num_blocks):
        factors_block = min(block, len(factors) - 1)
        total = every(0.0)
        for arm in range(num_arms):
            for mode in range(num_modes):
                value = load(values, (block, arm, mode))
                total += load(factors, (factors_block, arm, mode)) * value * value
        store(sums, (block,), total)
    return sums


@compiled
def _losses(before: Floats, after: Floats, dissipating: Floats, storing: Floats) -> Floats:
    """Two rows of sums by lane: Σ dissipating after², and Σ storing (after - before)²."""
    num_blocks, num_arms, num_modes, _ = after.shape
    power = every(0.0)
    twice_damped = every(0.0)
    for block in range(num_blocks):
        dissipating_block = min(block, len(dissipating) - 1)
        storing_block = min(block, len(storing) - 1)
        for arm in range(num_arms):
            for mode in range(num_modes):
                stress = load(after, (block, arm, mode))
                change = stress - load(before, (block, arm, mode))
                power += load(dissipating, (dissipating_block, arm, mode)) * stress * stress
                twice_damped += load(storing, (storing_block, arm, mode)) * change * change

    # The caller adds up the lanes. Numba would take 3 s to compile a sum along an axis.
    sums = np.empty((2, lanes.LANES))
    store(sums, (0,), power)
    store(sums, (1,), twice_damped)
    return sums
