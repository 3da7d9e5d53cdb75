"""The pass over the cells that follows the global solve of a linear step. It is the hottest loop.

A material is Maxwell *arms* side by side. Each is a spring and a dashpot in series, and has a
stress s for every *mode* (coefficient) of a cell's strain. W takes a cell's displacement to those
modes. The material's stress is Σ weight s over the arms. With the modulus E, a backward Euler
step of size Δt with the increment Δu sets

    s ← d (s + E W Δu),        d = 1 / (1 + the arm's rate × Δt).

The next step will let these stresses decay by d once more. So they add -Wᵀ Σ weight d s to its
right-hand side, where s is the new stress.

A step is solved by static condensation. A *forward substitution* eliminates each cell's own
unknowns from its forces, a global solve finds the others, and a *backward substitution* recovers
the cell's own.

The processor works on a *block* of 8 cells at once, one in each *lane*, which is the last axis of
the arrays. `load(a, (i, j))` reads `a[i, j, :]`, and `store` writes it. `stream` is a `load` from
a long array that is read in order, and `every(x)` has the number x in all lanes. Lanes
of the last block that have no cell are computed like the others.

Only a nearly incompressible body has *pressures*. They are further unknowns, which give the stress
of the *bulk* modes (the change of volume): p0 for the first, which is the mean, p1 for the next,
and so on. A cell's displacement is a *local* vector, and all its unknowns are a *reduced* one:

    local:      inner displacement                  displacement on the facets
    reduced:    inner displacement  ... p2  p1  p0  displacement on the facets
                └─────── eliminated ─────────┘  └─ found by the global solve ─┘

The pressures stand in reverse, so that p0 is next to the other unknowns of the global solve.
"""

from __future__ import annotations

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.native import compiled, inlined
from wg_dolfinx.assembly.simd import LANES, every, load, store, stream
from wg_dolfinx.solvers.condensation import backward_block, forward_block
from wg_dolfinx.viscoelastic.discretisation.mode_kernels import (
    Operator,
    force_block,
    scratch_shape,
    strain_block,
)


@compiled
def relax(
    solution: Floats,
    W: Operator,
    factors: Floats,
    places: Indices,
    first_bulk_mode: int,
    moduli: Floats,
    gains: Floats,
    decay: Floats,
    weights: Floats,
    old_arms: Floats,
    reduced: Floats,
    increment: Floats,
    strain: Floats,
    new_arms: Floats,
) -> None:
    """Find each cell's increment and its strain, and let each arm take that strain and decay.

    While a cell's matrices are in the cache, it also prepares the right-hand side of a next step of
    this size. So a step reads each matrix from memory only once.

    `moduli`, `decay` and `weights` may each have just one block, which then serves every block.

    Args:
        solution: The result of the global solve: the unknowns on the facets, and mean pressures.
        W: The strain operator of these cells.
        factors: The upper triangular factors from the elimination, by block, entry and lane. The
            matrices are symmetric, so these serve the forward substitution too.
        places: Where each cell's global unknowns stand in `solution`, by block, unknown and lane.
        first_bulk_mode: The number of the first mode that is a change of volume.
        moduli: E, an arm's stress for a unit of strain, by block, mode and lane.
        gains: An arm's stress for a unit of pressure, by block, pressure (p0 first) and lane.
        decay: d, the factor on an arm's stress over the step, by block, arm, mode and lane.
        weights: The arms' weights times `decay`, with the same axes.
        old_arms: The arms' stress before the step, with the same axes.
        reduced: The step's forces after the forward substitution, by block, unknown and lane. It is
            overwritten by the forces of `new_arms` on a next step, after that substitution too.
        increment: Gets the change of the displacement, by block, local unknown and lane.
        strain: Gets the strain of that change, by block, mode and lane.
        new_arms: Gets the arms' stress after the step.
    """
    num_local = increment.shape[1]
    num_pressures = gains.shape[1]
    num_global = places.shape[1]  # The unknowns on the facets, and p0 if there are pressures.
    num_on_facets = num_global - min(num_pressures, 1)
    num_inner = num_local - num_on_facets
    num_eliminated = reduced.shape[1] - num_global
    mean_pressure_row = num_inner + num_pressures - 1  # That of p0, in a reduced vector.

    num_modes = strain.shape[1]
    # Work space for one block. `stress` holds what the arms gain, and later the next step's load.
    stress = np.empty((num_modes, LANES))
    force = np.empty((num_local, LANES))
    scratch = np.empty(scratch_shape(W))  # The work space of `strain_block` and `force_block`.

    for block in range(len(reduced)):
        # The backward substitution turns `vector` into the cell's unknowns.
        vector = reduced[block]  # A view, by unknown and lane.
        backward_block(factors[block], places[block], vector, solution)

        # Δu is that vector without its pressures, and the strain is W Δu.
        for row in range(num_local):
            reduced_row = row if row < num_inner else row + num_pressures
            store(increment, (block, row), load(vector, (reduced_row,)))
        strain_block(W, block, increment[block], strain[block], scratch)

        # The stress that every arm gains. It is E times the strain, but where a bulk mode has a
        # pressure, the second loop replaces that by the pressure's stress.
        moduli_block = min(block, len(moduli) - 1)  # It is 0 if one block serves all.
        for mode in range(num_modes):
            gained = load(moduli, (moduli_block, mode)) * load(strain, (block, mode))
            store(stress, (mode,), gained)
        for i in range(num_pressures):
            pressure = load(vector, (mean_pressure_row - i,))  # They stand in reverse.
            store(stress, (first_bulk_mode + i,), load(gains, (block, i)) * pressure)

        # This fills in `new_arms`, and overwrites `stress` by -Σ weight d s of the new stresses.
        _update_arms(block, decay, weights, old_arms, new_arms, stress)

        # The right-hand side of the next step is Wᵀ times that stress, and 0 for the pressures.
        # The forward substitution is done on it at once.
        force_block(W, block, stress, force, scratch)
        for row in range(num_local):
            reduced_row = row if row < num_inner else row + num_pressures
            store(vector, (reduced_row,), load(force, (row,)))
        for i in range(num_pressures):
            store(vector, (num_inner + i,), every(0.0))
        forward_block(factors[block], num_eliminated, vector)


@inlined
def _update_arms(
    block: int, decay: Floats, weights: Floats, old_arms: Floats, new_arms: Floats, stress: Floats
) -> None:
    """Add `stress` to every arm of one block, and let the arms decay.

    `stress` is by mode and lane. It is overwritten by -Σ weights × new_arms, which is the stress
    that loads a next step. The other arguments are those of `relax`.
    """
    table_block = min(block, len(decay) - 1)  # A table of a single block stands for all.
    num_arms = old_arms.shape[1]
    for mode in range(len(stress)):
        gained = load(stress, (mode,))
        next_load = every(0.0)
        for arm in range(num_arms):
            undecayed = stream(old_arms, (block, arm, mode)) + gained
            decayed = load(decay, (table_block, arm, mode)) * undecayed
            store(new_arms, (block, arm, mode), decayed)
            next_load -= load(weights, (table_block, arm, mode)) * decayed
        store(stress, (mode,), next_load)


@compiled
def add_scaled(scale: float, x: Floats, y: Floats) -> None:
    """y += scale x, with no temporary."""
    for i in range(len(y)):
        y[i] += scale * x[i]
