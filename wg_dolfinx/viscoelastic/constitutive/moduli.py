"""A material's stiffness and speed of relaxation, mode by mode.

A *patch* is a cell or a polytope, and a *batch* is patches of one material and shape. A patch's
*modes* are the coefficients of its strain, by tensor component and by orthonormal function. The
time steps need each mode to act alone, with a modulus of its own and a *speed* of its own. A speed
multiplies the material's rates of relaxation.

That holds for an isotropic material that is constant in each patch: a mode's modulus is 2 μ in
shear and 3 K in bulk. Any other material couples the modes, and they are *mixed* to undo that:

1. Let R be the *relative* compliance: the compliance over its mean in the patch. With σ_i the
   tensor field of mode i, let A_ij = ∫ σ_i : R σ_j, and factor A = L Lᵀ. The mixing M = L⁻¹ gives
   M A Mᵀ = I, so each mixed mode has the mean compliance.
2. If the speed varies within the patch, let B_ij = ∫ speed σ_i : R σ_j, and diagonalise
   M B Mᵀ = Q Λ Qᵀ. The mixing becomes Qᵀ M. It still takes A to I, and takes B to Λ, the speeds.
   An isotropic bulk that does not relax keeps Q = I, since its speeds do not matter.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, transposed
from wg_dolfinx.assembly.dense import cholesky, solve_lower
from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.viscoelastic.constitutive.mixing import NO_BLOCKS
from wg_dolfinx.viscoelastic.discretisation.cells import Batch, Cells
from wg_dolfinx.viscoelastic.materials.material import BULK, SHEAR

# A value that varies by less than this fraction within every patch is even, but for round-off.
_EVEN = 1e-13

# A compliance counts as at least this fraction of its mean, so that A stays positive definite.
_LEAST_RELATIVE_COMPLIANCE = 1e-12

# Added to both sides of a ratio, it makes 0 / 0 come out as 1 and changes nothing else.
_TINY = 1e-300


@dataclass(frozen=True)
class Moduli:
    """The material of one batch. Each array has a row for each patch, or one row that all share.

    Attributes:
        shear: The mean shear modulus μ, by patch.
        compliances: 1 / modulus, by patch and component. It is 0 in an incompressible bulk.
        speeds: What multiplies the rates of relaxation, by patch, component and function.
        mixing: The diagonal blocks of the matrix that mixes the modes of a strain, by patch, block,
            row and column. An isotropic material couples no components, so it has a block for each
            component, whose rows are the functions. An anisotropic one has one block of all the
            modes. There are no blocks if the modes need no mixing.
    """

    shear: Floats
    compliances: Floats
    speeds: Floats
    mixing: Floats


@dataclass(frozen=True)
class _Samples:
    """A material by simplex and quadrature point. For a constant, both axes have the length 1.

    Attributes:
        shear_modulus: μ.
        compliance: If isotropic, it has one more axis, with the entries `SHEAR` and `BULK`. If
            anisotropic, it is a matrix, and has two more axes of components.
        shift: What multiplies the relaxation times, so it is 1 / speed.
    """

    shear_modulus: Floats
    compliance: Floats
    shift: Floats


@dataclass(frozen=True)
class _SplitCompliance:
    """A compliance, as the product of its mean in a patch and the relative compliance R.

    Attributes:
        means: By patch and component.
        relative: By simplex, point and component. If anisotropic, it has two axes of components.
    """

    means: Floats
    relative: Floats


def moduli(cells: Cells) -> list[Moduli]:
    """The moduli of each batch. Collective."""
    by_batch = []
    # A part is one material with the simplices it fills. `part.sample` evaluates a field there.
    for part in cells.model.parts:
        # Sampling is collective, so it is done also for a material with no cells on this rank.
        samples = _Samples(
            shear_modulus=part.sample(part.compliance.shear_modulus),
            compliance=part.sample(part.compliance.values),
            shift=part.sample(part.spectrum.shift),
        )
        with collective(cells.model.comm):
            for batch in cells.batches:
                if batch.part is part:
                    by_batch.append(_BatchMaterial(cells, batch, samples).moduli())
    return by_batch


class _BatchMaterial:
    """Finds the `Moduli` of one batch, from the samples on all the simplices of its material."""

    def __init__(self, cells: Cells, batch: Batch, samples: _Samples) -> None:
        self._model = cells.model
        self._basis = cells.stress_basis  # The orthonormal functions. A patch has `size` of them.
        self._patches = batch.patches
        self._part = batch.part
        self._isotropic = batch.part.compliance.isotropic
        self._num_components = len(cells.model.geometry.basis)
        # The batch's simplices, and for each the position of its patch within the batch.
        self._simplices, self._patch_of_simplex = cells.model.patches.cells(batch.patches)

        # The samples have a row for each simplex of the material, and the batch has some of those.
        sampled_simplices = batch.part.sample.cells  # In rising order.
        rows = sampled_simplices.searchsorted(self._simplices)

        def in_batch(values: Floats) -> Floats:
            is_constant = values.shape[:2] == (1, 1)
            return values if is_constant else values[rows]

        self._shear_modulus = in_batch(samples.shear_modulus)
        self._sampled_compliance = in_batch(samples.compliance)
        self._shift = in_batch(samples.shift)

    def moduli(self) -> Moduli:
        """The moduli, with no more mixing than the material needs."""
        mu = self._mean(self._shear_modulus)  # (patch,)
        split = self._split_isotropic() if self._isotropic else self._split_anisotropic(mu)

        # To begin with, all the modes of a patch get its mean speed.
        mean_speed = self._mean(1 / self._shift)  # (patch,)
        copies = (1, self._num_components, self._basis.size)
        speeds = np.tile(mean_speed[:, None, None], copies)  # (patch, component, function)

        mean_over_local_speed = self._shift * self._at_points(mean_speed)  # (simplex, point)
        has_even_speed = _is_one(mean_over_local_speed)
        if self._isotropic and has_even_speed and _is_one(split.relative):
            return Moduli(mu, split.means, speeds, mixing=NO_BLOCKS)  # Nothing to mix.

        mixing = self._separate_compliances(split.relative)
        if not has_even_speed:
            speeds, mixing = self._separate_speeds(split.relative, mixing)
        return Moduli(mu, split.means, speeds, mixing)

    def _split_isotropic(self) -> _SplitCompliance:
        """Shear and bulk each have a mean of their own."""
        means = self._mean(self._sampled_compliance)  # (patch, shear or bulk)
        mean_at_points = self._at_points(means)  # (simplex, 1, shear or bulk)

        # relative = compliance / mean, but at least `_LEAST_RELATIVE_COMPLIANCE`. An incompressible
        # patch has 0 / 0 in bulk. Any basis will do there, so `_TINY` makes that 1.
        least = _LEAST_RELATIVE_COMPLIANCE * mean_at_points + _TINY
        relative = np.maximum(self._sampled_compliance, least) / (mean_at_points + _TINY)

        # The last component is the change of volume, and all the others are shears.
        kind_of_component = [SHEAR] * (self._num_components - 1) + [BULK]
        return _SplitCompliance(means[..., kind_of_component], relative[..., kind_of_component])

    def _split_anisotropic(self, mu: Floats) -> _SplitCompliance:
        """Every component takes 1 / (2 μ) as its mean. The anisotropy stays in `relative`."""
        means = np.repeat(0.5 / mu[:, None], self._num_components, axis=1)  # (patch, component)
        mu_at_points = self._at_points(mu)[..., None, None]  # (simplex, 1, 1, 1)
        # The axes are (simplex, point, component, component).
        relative = self._sampled_compliance * 2 * mu_at_points
        return _SplitCompliance(means, relative)

    def _separate_compliances(self, relative_compliance: Floats) -> Floats:
        """Step 1 of the module's header: the diagonal blocks of the mixing M = L⁻¹."""
        A = self._mass(relative_compliance)  # (patch, block, row, column)
        width = A.shape[2]
        L = cholesky(A.reshape(-1, width, width))
        if L is None:  # Some block has no Cholesky factor.
            name = self._part.name
            raise InputError(f"{name} is not finite and positive definite everywhere. Check it.")
        return solve_lower(L, np.eye(width)).reshape(A.shape)

    def _separate_speeds(
        self, relative_compliance: Floats, mixing: Floats
    ) -> tuple[Floats, Floats]:
        """Step 2: from the mixing of step 1, find the modes' speeds and the final mixing."""
        component_axes = tuple(range(2, relative_compliance.ndim))
        sampled_speed = np.expand_dims(1 / self._shift, component_axes)
        B = self._mass(relative_compliance * sampled_speed)  # The same axes as `mixing`.
        # Λ is (patch, block, new mode), and Q is (patch, block, old mode, new mode).
        eigenvalues, eigenvectors = np.linalg.eigh(mixing @ B @ transposed(mixing))

        rates = self._part.spectrum.rates  # (Maxwell arm, shear or bulk). A plain spring has 0.
        bulk_relaxes = rates[:, BULK].any()
        if self._isotropic and not bulk_relaxes:
            # The last block is the bulk, whose speeds then do not matter. It is left as it is, so
            # that its first mode stays the mean change of volume.
            eigenvectors[:, -1] = np.eye(self._basis.size)

        # Round-off can make an eigenvalue negative, and that mode would grow.
        speeds = eigenvalues.clip(min=0).reshape(-1, self._num_components, self._basis.size)
        return speeds, transposed(eigenvectors) @ mixing

    def _mean(self, values: Floats) -> Floats:
        """The mean (patch, ...) of values (simplex, point, ...).

        All points of a simplex count equally. That is rough, but the mean only sets a scale, and
        the mixing makes up for the difference.
        """
        if values.shape[1] == 1:  # A constant.
            return values[:, 0]

        # The simplices are listed patch by patch, so `reduceat` sums over each patch.
        first_of_each_patch = np.flatnonzero(np.diff(self._patch_of_simplex, prepend=-1))
        by_simplex = values.mean(axis=1)  # (simplex, ...)
        volumes = np.expand_dims(self._volumes, tuple(range(1, by_simplex.ndim)))  # (simplex, 1...)
        integrals = np.add.reduceat(by_simplex * volumes, first_of_each_patch)
        return integrals / np.add.reduceat(volumes, first_of_each_patch)

    @cached_property
    def _volumes(self) -> Floats:
        """The plain size of each simplex, without the 2π r of axisymmetry, say."""
        return self._model.mapping.unweighted().cells.sizes(self._simplices)

    def _at_points(self, by_patch: Floats) -> Floats:
        """Values (patch, ...) in a shape that broadcasts to (simplex, point, ...)."""
        by_simplex = by_patch[self._patch_of_simplex] if len(by_patch) > 1 else by_patch
        return by_simplex[:, None]

    def _mass(self, density: Floats) -> Floats:
        """The integrals of a density times two modes, by patch, block, row and column.

        The density is (simplex, point, component), with a second component if anisotropic.
        """
        # Both branches give (patch, the density's components, function, function).
        if density.shape[1] == 1:  # A constant, and the functions are orthonormal.
            constant = density[:, 0]  # (1, components). All patches share this one row.
            integrals = constant[..., None, None] * np.eye(self._basis.size)
        else:
            points_last = np.moveaxis(density, 1, -1)  # (simplex, components, point)
            integrals = self._basis.mass(self._patches, points_last)
        if self._isotropic:
            return integrals  # Each component is a block.

        # From (patch, component, component, function, function) to (component, function) twice.
        width = self._num_components * self._basis.size
        return integrals.swapaxes(2, 3).reshape(len(integrals), 1, width, width)


def _is_one(values: Floats) -> bool:
    return np.allclose(values, 1, rtol=_EVEN, atol=0)
