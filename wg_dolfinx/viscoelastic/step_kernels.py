"""The cell work of a step, on arrays in lanes."""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.native import compiled


@compiled
def condense(
    strain: Floats, weights: Floats, state: Floats, dofs: Indices, local: Floats, rhs: Floats
) -> None:
    """Take the forces of the remembered stress from `local`, and add its trace part to `rhs`."""
    _, arms, modes, width = state.shape
    first_trace = local.shape[1] - dofs.shape[1]
    stress = np.empty((modes, width))
    for block in range(len(strain)):
        stress[:] = 0
        for arm in range(arms):
            for mode in range(modes):
                for lane in range(width):
                    stress[mode, lane] -= (
                        weights[block, arm, mode, lane] * state[block, arm, mode, lane]
                    )
        _add_transposed(strain[block], stress, local[block])
        for i in range(dofs.shape[1]):
            for lane in range(width):
                rhs[dofs[block, i, lane]] += local[block, first_trace + i, lane]


@compiled
def relax(
    trace: Floats,
    strain: Floats,
    decay: Floats,
    state: Floats,
    dofs: Indices,
    local: Floats,
    strained: Floats,
    new_state: Floats,
) -> None:
    """Put the solved traces into `local`, find the strain, and let each arm take it and decay."""
    _, arms, modes, width = state.shape
    first_trace = local.shape[1] - dofs.shape[1]
    # Backwards, to start with what `condense` left in the cache.
    for block in range(len(strain) - 1, -1, -1):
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
        y[i] = 0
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
