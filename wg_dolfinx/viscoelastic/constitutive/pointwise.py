"""From the modes of some patches to values at their quadrature points, and back.

Stresses and strains are stored as polynomials, but some material laws act point by point. Each
group of patches with such a law gets a `Pointwise` in `groups.py`.

A *patch* is one simplex, or the simplices of one polytope. On it, a stress or a strain is

    Σ coefficient[c n + s] E_c φ_s(x),

with n orthonormal polynomials φ_s, and orthonormal symmetric tensors E_c. Its *component* c is the
factor of E_c, and not an entry such as xx or xy.

The *modes* are what is stored. A matrix M for each patch relates them to the coefficients:

    modes of a strain = M (its coefficients)        coefficients of a stress = Mᵀ (its modes)

So the work of a stress on a strain is the same in both. M = I unless the material is anisotropic
or varies within patches. After these modes come the stabiliser's, which belong to the facets and
have no values at the points.
"""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, transposed
from wg_dolfinx.viscoelastic.constitutive.mixing import apply_blocks
from wg_dolfinx.viscoelastic.discretisation.cells import Batch, Cells


class Pointwise:
    """The quadrature points of some consecutive patches of a batch. Nothing here communicates.

    A law that acts point by point takes the values from `stress`, and returns its result to modes
    with `strain`. `restrict` gives the material's parameters at the same points. `mean` and `mass`
    integrate over each patch.

    Args:
        cells: This rank's patches.
        batch: Patches of one material and shape.
        rows: The patches to take, as positions in the batch.
        mixing: The diagonal blocks of M, as (patch of the batch, block, row, column). If all share
            one M, the first axis has length 1. No blocks stand for M = I.

    Attributes:
        patch_of_simplex: For each simplex, the number of its patch, counted among those taken.
        mixing: As given, for these patches alone.
        functions: The values of the φ, by simplex, point and function.
        weights: The quadrature weights, by simplex and point.
        volumes: The volume of each patch.
        num_strain_modes: How many modes of a patch come before those of the stabiliser.
    """

    def __init__(self, cells: Cells, batch: Batch, rows: slice, mixing: Floats) -> None:
        basis = cells.stress_basis
        patches = batch.patches[rows]
        # In `patches.cells` and `sample.cells`, a "cell" is a simplex.
        simplices, self.patch_of_simplex = cells.model.patches.cells(patches)

        # `batch.part` is the material. Its parameters are sampled with a row for each of its
        # simplices, whose numbers are listed in rising order. Find the rows of the simplices taken.
        simplices_of_material = batch.part.sample.cells
        self._rows_in_samples = simplices_of_material.searchsorted(simplices)
        # The simplices come patch by patch, so a patch starts wherever the number changes. If
        # `patch_of_simplex` is [0, 0, 0, 1, 1], the starts are [0, 3].
        self._first_of_each_patch = np.flatnonzero(np.diff(self.patch_of_simplex, prepend=-1))

        self.mixing = mixing[rows] if len(mixing) > 1 else mixing
        at_nodes = basis.nodal[simplices]  # The φ at Lagrange nodes: (simplex, node, function).
        self.functions = basis.at_points @ at_nodes  # `at_points` is (point, node).
        self.weights = basis.weights[simplices]
        self.volumes = basis.volumes[patches]
        num_components = len(cells.model.geometry.basis)
        self.num_strain_modes = num_components * basis.size  # `size` counts the φ.

    def restrict(self, sampled: Floats) -> Floats:
        """These simplices' rows of a parameter (simplex, point, ...) of the whole material."""
        is_constant = sampled.shape[:2] == (1, 1)  # A constant has one simplex and one point.
        return sampled if is_constant else sampled[self._rows_in_samples]

    def summed(self, by_simplex: Floats) -> Floats:
        """The sum over each patch of an array that has a row for each simplex."""
        if len(by_simplex) == len(self._first_of_each_patch):  # Each patch is one simplex.
            return by_simplex
        return np.add.reduceat(by_simplex, self._first_of_each_patch)

    def mean(self, values: Floats) -> Floats:
        """The mean over each patch of a scalar that is given by simplex and point."""
        integrals = self.summed((self.weights * values).sum(axis=1))
        return integrals / self.volumes

    def mass(self, density: Floats) -> Floats:
        """The integrals (patch, ..., s, t) of φ_s φ_t times a density (simplex, ..., point)."""
        # The weights and the φ get an axis of length 1 for each of the density's middle axes.
        middle_axes = tuple(range(1, density.ndim - 1))
        weights = np.expand_dims(self.weights, middle_axes)  # (simplex, ..., point)
        functions = np.expand_dims(self.functions, middle_axes)  # (simplex, ..., point, t)

        weighted_functions = (weights * density)[..., None] * functions  # (simplex, ..., point, s)
        return self.summed(transposed(weighted_functions) @ functions)

    def stress(self, modes: Floats) -> Floats:
        """The values of a stress by simplex, component and point, from its modes by patch."""
        without_stabiliser = modes[:, : self.num_strain_modes]  # (patch, mode)
        coefficients = apply_blocks(transposed(self.mixing), without_stabiliser)
        num_functions = self.functions.shape[2]
        by_patch = coefficients.reshape(len(modes), -1, num_functions)
        by_simplex = by_patch[self.patch_of_simplex]  # (simplex, component, function)
        return by_simplex @ transposed(self.functions)

    def strain(self, values: Floats) -> Floats:
        """The modes by patch of a strain, whose values are by simplex, component and point.

        The result has `num_strain_modes` columns, and none for the stabiliser.
        """
        weighted = values * self.weights[:, None, :]  # (simplex, component, point)
        # The φ are orthonormal, so the moments are the coefficients of the L2 projection.
        moments = self.summed(weighted @ self.functions)  # (patch, component, function)
        return apply_blocks(self.mixing, moments.reshape(len(moments), -1))
