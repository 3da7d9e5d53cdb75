"""The material's term: Maxwell arms side by side, each with a stress for every mode."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from wg_dolfinx.assembly import lanes
from wg_dolfinx.assembly.arrays import Floats, transposed
from wg_dolfinx.assembly.native import compiled
from wg_dolfinx.assembly.simd import every, load, store
from wg_dolfinx.viscoelastic.constitutive.moduli import moduli
from wg_dolfinx.viscoelastic.discretisation.cells import Cells
from wg_dolfinx.viscoelastic.discretisation.mode_kernels import Operator
from wg_dolfinx.viscoelastic.discretisation.modes import Modes


class Arms:
    """ds/dt + rate s = W du/dt / compliance in each arm, and the force -Wᵀ Σ weight s.

    Jump modes, if W has any, are springs that relax as the cell's shear stress does.

    Args:
        operators: W of each batch, with no material yet.

    Attributes:
        modes: W.
        layout: That of the stresses s, by arm and mode.
        weights: For each batch, in lanes, by arm and mode. A single block stands for all.
        rates: Likewise.
        compliances: Likewise, but with one arm that stands for all.
        bulk: The modes that are the change of volume. The first is its mean.
    """

    def __init__(self, cells: Cells, operators: list[Operator]) -> None:
        self._cells, self.moduli = cells, moduli(cells)
        mixed = zip(operators, self.moduli, strict=True)
        self.modes = Modes(cells, [W._replace(mixing=lanes.shared(m.mixing)) for W, m in mixed])
        functions, components = cells.stress_basis.size, len(cells.model.geometry.basis)
        self.bulk = slice((components - 1) * functions, components * functions)
        self.weights, self.rates, self.compliances = [], [], []
        for batch, material, size in zip(cells.batches, self.moduli, self.modes.sizes, strict=True):
            kind = np.zeros(size, dtype=int)
            kind[self.bulk] = batch.part.compliance.isotropic
            speeds = material.speeds.reshape(len(material.speeds), -1)
            shear_speed = speeds[:, kind[: self.bulk.stop] == 0].mean(axis=1)
            speeds = _with_jumps(speeds, shear_speed, size)
            soft = _with_jumps(material.compliances.repeat(functions, 1), 1 / material.shear, size)
            self.weights.append(lanes.shared(batch.part.spectrum.weights[None, :, kind]))
            self.rates.append(_padded(batch.part.spectrum.rates[:, kind] * speeds[:, None]))
            self.compliances.append(_padded(soft[:, None]))
        self.layout = cells.layout_of([weights.shape[1:3] for weights in self.weights])
        self._storing = [w * c for w, c in zip(self.weights, self.compliances, strict=True)]
        self._dissipating = [w * r for w, r in zip(self._storing, self.rates, strict=True)]

    def stress(self, arms: Floats, weights: list[Floats] | None = None) -> Floats:
        """Σ weight s, as a vector of modes. By default the weights are the arms' own."""
        total = np.empty(self.modes.layout.size)
        views = self.modes.layout.views(total), self.layout.views(arms)
        for result, own, factors in zip(*views, weights or self.weights, strict=True):
            np.einsum("...aml,...aml->...ml", own, factors, out=result)
        return total

    def squares(self, arms: Floats, factors: list[Floats]) -> list[Floats]:
        """Σ factor s² for each cell of each batch, in lanes."""
        return list(map(squares, self.layout.views(arms), factors))

    def stored(self, arms: Floats) -> float:
        """This rank's elastic energy."""
        return sum(float(part.sum()) for part in self.squares(arms, self._storing)) / 2

    def losses(self, before: Floats, after: Floats) -> tuple[float, float]:
        """The power that this rank's arms dissipate `after`, and `stored` of their change."""
        views = self.layout.views(before), self.layout.views(after)
        parts = map(_losses, *views, self._dissipating, self._storing)
        sums = sum(parts, np.zeros((2, lanes.LANES))).sum(axis=1)
        return float(sums[0]), float(sums[1]) / 2

    def power_products(self, several: list[Floats]) -> Floats:
        """The matrix of the bilinear form of that power among several states."""
        products = np.zeros((len(several),) * 2)
        for factors, *views in zip(
            self._dissipating, *map(self.layout.views, several), strict=True
        ):
            for _, blocks in lanes.chunks(len(views[0]) * lanes.LANES, 8 * views[0][0].size):
                roots = np.sqrt(factors[blocks] if len(factors) > 1 else factors)
                rows = np.empty((len(views), views[0][blocks].size))
                for row, view in zip(rows, views, strict=True):
                    np.multiply(view[blocks], roots, out=row.reshape(view[blocks].shape))
                products += rows @ rows.T
        return products

    def to_nodes(self, by_batch: Iterable[Floats]) -> Floats:
        """A stress by owned simplex, node and component, from each batch's rows of modes."""
        cells = self._cells
        shape = len(cells.model.geometry.basis), cells.stress_basis.size
        by_patch = np.empty((len(cells.model.patches), *shape))
        for batch, material, modes in zip(cells.batches, self.moduli, by_batch, strict=True):
            modes, (_, groups, size, _) = modes[:, : self.bulk.stop], material.mixing.shape
            if groups:
                modes = modes.reshape(-1, groups, 1, size) @ material.mixing
            by_patch[batch.patches] = modes.reshape(-1, *shape)
        return cells.stress_basis.to_nodes(by_patch)

    def from_nodes(self, values: Floats) -> list[Floats]:
        """The inverse of `to_nodes`. The jump modes are zero."""
        by_patch, found = self._cells.stress_basis.from_nodes(values), []
        for batch, material, count in zip(
            self._cells.batches, self.moduli, self.modes.sizes, strict=True
        ):
            modes, (_, groups, size, _) = by_patch[batch.patches], material.mixing.shape
            if groups:
                modes = np.linalg.solve(
                    transposed(material.mixing), modes.reshape(-1, groups, size, 1)
                )
            found.append(_with_jumps(modes.reshape(len(modes), -1), np.zeros(1), count))
        return found


def _with_jumps(strain_modes: Floats, value: Floats, size: int) -> Floats:
    rows = np.empty((max(len(strain_modes), len(value)), size))
    rows[:], rows[:, : strain_modes.shape[1]] = value[:, None], strain_modes
    return rows


def _padded(by_cell: Floats) -> Floats:
    """In lanes, with the spare ones like the last cell, so that a table can be divided by."""
    spare = by_cell[-1:].repeat(-len(by_cell) % lanes.LANES, axis=0)
    return lanes.pack(np.concatenate([by_cell, spare]))


@compiled
def squares(values: Floats, factors: Floats) -> Floats:
    """Σ factor value² over arms and modes, by block and lane."""
    sums = np.empty((len(values), values.shape[3]))
    for b in range(len(values)):
        total, own = every(0.0), min(b, len(factors) - 1)
        for arm in range(values.shape[1]):
            for mode in range(values.shape[2]):
                value = load(values, (b, arm, mode))
                total += load(factors, (own, arm, mode)) * value * value
        store(sums, (b,), total)
    return sums


@compiled
def _losses(before: Floats, after: Floats, dissipating: Floats, storing: Floats) -> Floats:
    power = change = every(0.0)
    for b in range(len(after)):
        own, other = min(b, len(dissipating) - 1), min(b, len(storing) - 1)
        for arm in range(after.shape[1]):
            for mode in range(after.shape[2]):
                value = load(after, (b, arm, mode))
                step = value - load(before, (b, arm, mode))
                power += load(dissipating, (own, arm, mode)) * value * value
                change += load(storing, (other, arm, mode)) * step * step
    sums = np.empty((2, lanes.LANES))
    store(sums, (0,), power)
    store(sums, (1,), change)
    return sums  # Numba would take 3 s to compile a sum along an axis.
