"""The cell work of a step, on arrays in lanes."""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.native import compiled


@compiled
def remember(strain: Floats, weights: Floats, state: Floats, history: Floats) -> None:
    """Set `history` to the forces of the stress that outlasts a step, -Wᵀ Σ weight d z."""
    stress = np.empty(state.shape[2:])
    for block in range(len(strain)):
        _remember(strain[block], weights[block], state[block], stress, history[block])


@compiled
def scatter(local: Floats, dofs: Indices, rhs: Floats) -> None:
    """Add the trace part of `local` to `rhs`."""
    blocks, count, width = dofs.shape
    first_trace = local.shape[1] - count
    for block in range(blocks):
        for i in range(count):
            for lane in range(width):
                rhs[dofs[block, i, lane]] += local[block, first_trace + i, lane]


@compiled
def relax(
    trace: Floats,
    strain: Floats,
    decay: Floats,
    weights: Floats,
    state: Floats,
    dofs: Indices,
    local: Floats,
    strained: Floats,
    new_state: Floats,
    history: Floats,
) -> None:
    """Put the solved traces into `local`, find the strain, and let each arm take it and decay.

    It also prepares the next step's `history`, while the block's matrices are in the cache.
    """
    _, arms, modes, width = state.shape
    first_trace = local.shape[1] - dofs.shape[1]
    stress = np.empty((modes, width))
    for block in range(len(strain)):
        for i in range(dofs.shape[1]):
            for lane in range(width):
                local[block, first_trace + i, lane] = trace[dofs[block, i, lane]]
        _multiply(strain[block], local[block], strained[block])
        for arm in range(arms):
            for mode in range(modes):
                for lane in range(width):
                    new_state[block, arm, mode, lane] = decay[block, arm, mode, lane] * (
                        state[block, arm, mode, lane] + strained[block, mode, lane]
                    )
        _remember(strain[block], weights[block], new_state[block], stress, history[block])


@compiled
def _remember(
    strain: Floats, weights: Floats, state: Floats, stress: Floats, history: Floats
) -> None:
    arms, modes, width = state.shape
    stress.fill(0)
    history.fill(0)
    for arm in range(arms):
        for mode in range(modes):
            for lane in range(width):
                stress[mode, lane] -= weights[arm, mode, lane] * state[arm, mode, lane]
    _add_transposed(strain, stress, history)


@compiled
def losses(weights: Floats, rates: Floats, old: Floats, new: Floats) -> tuple[float, float]:
    """The power that the arms dissipate in a new state, and the energy of the change to it."""
    power = energy = 0.0
    for i in range(len(new)):
        power += weights[i] * rates[i] * new[i] ** 2
        energy += weights[i] * (new[i] - old[i]) ** 2
    return power, energy / 2


@compiled
def add_scaled(scale: float, x: Floats, y: Floats) -> None:
    """y += scale x, with no temporary."""
    for i in range(len(y)):
        y[i] += scale * x[i]


@compiled
def multiply(matrices: Floats, x: Floats, y: Floats) -> None:
    """Set the leading entries of y to A x, in each cell."""
    for block in range(len(matrices)):
        _multiply(matrices[block], x[block], y[block])


@compiled
def add_transposed(matrices: Floats, x: Floats, y: Floats) -> None:
    """Add Aᵀ times the leading entries of x to y, in each cell."""
    for block in range(len(matrices)):
        _add_transposed(matrices[block], x[block], y[block])


@compiled
def _multiply(A: Floats, x: Floats, y: Floats) -> None:
    rows, columns, width = A.shape
    paired = columns - columns % 3
    for i in range(rows):
        y[i].fill(0)
        # Three columns a pass save two of three loads and stores of y.
        for j in range(0, paired, 3):
            for c in range(width):
                y[i, c] += (
                    A[i, j, c] * x[j, c]
                    + A[i, j + 1, c] * x[j + 1, c]
                    + A[i, j + 2, c] * x[j + 2, c]
                )
        for j in range(paired, columns):
            for c in range(width):
                y[i, c] += A[i, j, c] * x[j, c]


@compiled
def _add_transposed(A: Floats, x: Floats, y: Floats) -> None:
    rows, columns, width = A.shape
    paired = rows - rows % 3
    for i in range(0, paired, 3):
        for j in range(columns):
            for c in range(width):
                y[j, c] += (
                    A[i, j, c] * x[i, c]
                    + A[i + 1, j, c] * x[i + 1, c]
                    + A[i + 2, j, c] * x[i + 2, c]
                )
    for i in range(paired, rows):
        for j in range(columns):
            for c in range(width):
                y[j, c] += A[i, j, c] * x[i, c]
