"""The pass over the cells that follows the solve of a step."""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.native import compiled
from wg_dolfinx.assembly.simd import LANES, every, load, store, stream
from wg_dolfinx.solvers.condensation import backward_block, forward_block
from wg_dolfinx.viscoelastic.discretisation.mode_kernels import (
    Operator,
    force_block,
    room,
    strain_block,
)


@compiled
def relax(
    solution: Floats,
    W: Operator,
    factors: Floats,
    places: Indices,
    moduli: Floats,
    gains: Floats,
    decay: Floats,
    weights: Floats,
    arms: Floats,
    reduced: Floats,
    increment: Floats,
    strain: Floats,
    new_arms: Floats,
) -> None:
    """Find each cell's increment and its strain, and let each arm take that and decay.

    While a cell's matrices are in the cache, it also leaves in `reduced` the forces with which the
    new stress enters a next step of this size. So a step reads each matrix from memory only once.
    """
    blocks, count, modes, _ = arms.shape
    size, pressures = increment.shape[1], gains.shape[1]
    inner = size - places.shape[1] + min(pressures, 1)
    bulk = W.gradient.shape[1] // W.table.shape[2] * (len(W.table) - 1)
    stress, force, scratch = np.empty((modes, LANES)), np.empty((size, LANES)), np.empty(room(W))
    for b in range(blocks):
        x, own, own_decay = reduced[b], min(b, len(moduli) - 1), min(b, len(decay) - 1)
        backward_block(factors[b], places[b], x, solution)
        for j in range(size):
            store(increment, (b, j), load(x, (j if j < inner else j + pressures,)))
        strain_block(W, b, increment[b], strain[b], scratch)
        for i in range(modes):
            change, total = load(moduli, (own, i)) * load(strain, (b, i)), every(0.0)
            if 0 <= i - bulk < pressures:
                change = load(gains, (b, i - bulk)) * load(x, (inner + pressures - 1 - i + bulk,))
            for arm in range(count):
                s = load(decay, (own_decay, arm, i)) * (stream(arms, (b, arm, i)) + change)
                store(new_arms, (b, arm, i), s)
                total -= load(weights, (own_decay, arm, i)) * s
            store(stress, (i,), total)
        force_block(W, b, stress, force, scratch)
        for j in range(size):
            store(x, (j if j < inner else j + pressures,), load(force, (j,)))
        for j in range(pressures):
            store(x, (inner + j,), every(0.0))
        forward_block(factors[b], len(x) - places.shape[1], x)


@compiled
def add_scaled(scale: float, x: Floats, y: Floats) -> None:
    """y += scale x, with no temporary."""
    for i in range(len(y)):
        y[i] += scale * x[i]
