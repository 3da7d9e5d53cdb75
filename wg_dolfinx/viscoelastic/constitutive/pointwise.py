"""From the modes of some patches to their quadrature points, and back."""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, transposed
from wg_dolfinx.viscoelastic.discretisation.cells import Batch, Cells


class Pointwise:
    """A run of a batch's patches. Values at points are by simplex, component and point.

    Args:
        cells: All batches.
        batch: One of them.
        run: The patches, as positions in the batch.
        mixing: That of the batch's `Moduli`.

    Attributes:
        positions: Each simplex's patch, as its position in the run.
        functions: The stress basis, by simplex, point and function.
        weights: The quadrature weights, by simplex and point.
        volumes: The measure of each patch.
        size: The number of modes of a patch that are not jumps.
    """

    def __init__(self, cells: Cells, batch: Batch, run: slice, mixing: Floats) -> None:
        basis, patches = cells.stress_basis, batch.patches[run]
        simplices, self.positions = cells.model.patches.cells(patches)
        self._rows = batch.part.sample.cells.searchsorted(simplices)
        self._starts = np.flatnonzero(np.diff(self.positions, prepend=-1))
        self.mixing = mixing[run] if len(mixing) > 1 else mixing
        self.functions = basis.at_points @ basis.nodal[simplices]
        self.weights, self.volumes = basis.weights[simplices], basis.volumes[patches]
        self.size = basis.size * len(cells.model.geometry.basis)

    def own(self, sampled: Floats) -> Floats:
        """These simplices' rows of what the material's `Sampler` gave."""
        return sampled if sampled.shape[:2] == (1, 1) else sampled[self._rows]

    def summed(self, by_simplex: Floats) -> Floats:
        """The sum over each patch."""
        if len(by_simplex) == len(self._starts):
            return by_simplex
        return np.add.reduceat(by_simplex, self._starts)

    def mean(self, values: Floats) -> Floats:
        """The mean over each patch of a scalar."""
        return self.summed((self.weights * values).sum(axis=1)) / self.volumes

    def mass(self, density: Floats) -> Floats:
        """(density φ_s, φ_t) on each patch. `density` is by simplex, ..., and point."""
        between = (slice(None), *[None] * (density.ndim - 2))
        weighted = (self.weights[between] * density)[..., None] * self.functions[between]
        return self.summed(transposed(weighted) @ self.functions[between])

    def stress(self, modes: Floats) -> Floats:
        """The values of a stress, from its modes by patch."""
        coefficients = turned(modes, transposed(self.mixing))[:, : self.size]
        by_component = coefficients.reshape(len(modes), -1, self.functions.shape[2])
        return by_component[self.positions] @ transposed(self.functions)

    def strain(self, values: Floats) -> Floats:
        """The modes by patch of the L2 projection of a strain."""
        moments = self.summed((values * self.weights[:, None]) @ self.functions)
        return turned(moments.reshape(len(moments), -1), self.mixing)


def turned(modes: Floats, blocks: Floats) -> Floats:
    """Modes by patch, ... and mode, with the leading ones multiplied by diagonal blocks."""
    _, groups, width, _ = blocks.shape
    if not groups:
        return modes
    grouped = modes[..., : groups * width].reshape(len(modes), -1, groups, width).swapaxes(1, 2)
    result, product = modes.copy(), grouped @ transposed(blocks)
    result[..., : groups * width] = product.swapaxes(1, 2).reshape(*modes.shape[:-1], -1)
    return result
