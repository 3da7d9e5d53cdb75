"""The cell work of a step, on arrays in lanes. `b` is a block of cells."""

from __future__ import annotations

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.native import compiled
from wg_dolfinx.assembly.simd import LANES, load, store, stream, zeros


@compiled
def remember(strain: Floats, weights: Floats, state: Floats, history: Floats) -> None:
    """Set `history` to the forces of the stress that outlasts a step, -Wᵀ Σ weight d z."""
    blocks, arms, modes, _ = state.shape
    for b in range(blocks):
        for j in range(strain.shape[2]):
            store(history, (b, j), zeros())
        for i in range(modes):
            stress = zeros()
            for arm in range(arms):
                stress += load(weights, (b, arm, i)) * load(state, (b, arm, i))
            for j in range(strain.shape[2]):
                store(history, (b, j), load(history, (b, j)) - stream(strain, (b, i, j)) * stress)


@compiled
def scatter(local: Floats, dofs: Indices, rhs: Floats) -> None:
    """Add the trace part of `local` to `rhs`."""
    blocks, count, _ = dofs.shape
    first_trace = local.shape[1] - count
    for b in range(blocks):
        for j in range(count):
            for lane in range(LANES):
                rhs[dofs[b, j, lane]] += local[b, first_trace + j, lane]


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

    It also does `remember` for the next step, while each row of the matrices is in the cache.
    """
    blocks, arms, modes, _ = state.shape
    columns, count = strain.shape[2], dofs.shape[1]
    for b in range(blocks):
        for j in range(count):
            for lane in range(LANES):
                local[b, columns - count + j, lane] = trace[dofs[b, j, lane]]
        for j in range(columns):
            store(history, (b, j), zeros())
        for i in range(modes):
            change, stress = zeros(), zeros()
            for j in range(columns):
                change += stream(strain, (b, i, j)) * load(local, (b, j))
            store(strained, (b, i), change)
            for arm in range(arms):
                z = stream(decay, (b, arm, i)) * (stream(state, (b, arm, i)) + change)
                store(new_state, (b, arm, i), z)
                stress += stream(weights, (b, arm, i)) * z
            for j in range(columns):
                store(history, (b, j), load(history, (b, j)) - load(strain, (b, i, j)) * stress)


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
    blocks, rows, columns, _ = matrices.shape
    for b in range(blocks):
        for i in range(rows):
            total = zeros()
            for j in range(columns):
                total += stream(matrices, (b, i, j)) * load(x, (b, j))
            store(y, (b, i), total)


@compiled
def add_transposed(matrices: Floats, x: Floats, y: Floats) -> None:
    """Add Aᵀ times the leading entries of x to y, in each cell."""
    blocks, rows, columns, _ = matrices.shape
    for b in range(blocks):
        for i in range(rows):
            factor = load(x, (b, i))
            for j in range(columns):
                store(y, (b, j), load(y, (b, j)) + stream(matrices, (b, i, j)) * factor)
