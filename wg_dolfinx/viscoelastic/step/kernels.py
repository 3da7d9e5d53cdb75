"""The pass over the cells that follows the global solve of a linear step. It is the hottest loop.

A material is Maxwell *arms* side by side. Each is a spring and a dashpot in series, and has a
stress s for every *mode* (coefficient) of a cell's strain. W takes a cell's displacement to those
modes. The material's stress is Σ weight s over the arms. With the modulus E, a backward Euler
step of size Δt with the increment Δu sets

    s ← d (s + E W Δu),        d = 1 / (1 + the arm's rate × Δt).

The next step will let these stresses decay by d once more. So they add -Wᵀ Σ weight d s to its
right-hand side, where s is the new stress.

A nearly incompressible body also has *pressures* among its unknowns. In a *bulk* mode (a change of
volume) that has a pressure p, the stress E W Δu above is replaced by a multiple of p.

A step is solved by static condensation. A *forward substitution* eliminates each cell's own
unknowns from its forces, a global solve finds the others, and a *backward substitution* recovers
the cell's own.

The processor works on a *block* of 8 cells at once, one in each *lane*, which is the last axis of
the arrays. `load(a, (i, j))` reads `a[i, j, :]`, and `store` writes it. Lanes of the last block
that have no cell are computed like the others.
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
    stress_per_pressure: Floats,
    decay: Floats,
    decayed_weights: Floats,
    old_stresses: Floats,
    reduced: Floats,
    increment: Floats,
    strain: Floats,
    new_stresses: Floats,
) -> None:
    """Find each cell's increment and its strain, and let each arm take that strain and decay.

    While a cell's matrices are in the cache, it also prepares the right-hand side of a next step of
    this size. So a step reads each matrix from memory only once.

    A cell's displacement is a *local* vector, and all its unknowns are a *reduced* one. Of its
    pressures, if any, p0 belongs to the first bulk mode, which is the mean, p1 to the next, and so
    on. They stand in reverse, so that p0 is next to the other unknowns of the global solve:

        local:      inner displacement                  displacement on the facets
        reduced:    inner displacement  ... p2  p1  p0  displacement on the facets
                    └─────── eliminated ─────────┘  └─ found by the global solve ─┘

    `moduli` may have just one block, which then serves every block. So may `decay` and
    `decayed_weights`, but only both together.

    Args:
        solution: The result of the global solve: the unknowns on the facets, and mean pressures.
        W: The strain operator of these cells.
        factors: The upper triangular factors from the elimination, by block, entry and lane. The
            matrices are symmetric, so these serve the forward substitution too.
        places: Where each cell's global unknowns stand in `solution`, by block, unknown and lane.
        first_bulk_mode: The number of the first mode that is a change of volume.
        moduli: E, an arm's stress for a unit of strain, by block, mode and lane.
        stress_per_pressure: What an arm gains from p = 1, by block, pressure (p0 first) and lane.
        decay: d, the share of an arm's stress that lasts the step, by block, arm, mode and lane.
        decayed_weights: Each arm's weight times d, with the same axes.
        old_stresses: The arms' stress before the step, with the same axes.
        reduced: The step's forces after the forward substitution, by block, unknown and lane. It is
            overwritten by the forces of `new_stresses` on a next step, after that substitution too.
        increment: Gets the change of the displacement, by block, local unknown and lane.
        strain: Gets the strain of that change, by block, mode and lane.
        new_stresses: Gets the arms' stress after the step.
    """
    num_local = increment.shape[1]
    num_pressures = stress_per_pressure.shape[1]
    num_global = places.shape[1]  # The unknowns on the facets, and p0 if there are pressures.
    num_on_facets = num_global - min(num_pressures, 1)
    num_inner = num_local - num_on_facets
    num_eliminated = reduced.shape[1] - num_global
    mean_pressure_row = num_inner + num_pressures - 1  # That of p0, in a reduced vector.

    num_modes = strain.shape[1]
    # Work space for one block.
    stress = np.empty((num_modes, LANES))
    force = np.empty((num_local, LANES))
    scratch = np.empty(scratch_shape(W))  # The work space of `strain_block` and `force_block`.

    for block in range(len(reduced)):
        # The backward substitution turns this step's forces into the cell's unknowns, in place.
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
            store(stress, (first_bulk_mode + i,), load(stress_per_pressure, (block, i)) * pressure)

        # This fills in `new_stresses`, and overwrites `stress` by -Σ weight d s of those.
        _update_arms(block, decay, decayed_weights, old_stresses, new_stresses, stress)

        # The right-hand side of the next step is Wᵀ times that stress, and 0 for the pressures.
        # It overwrites the unknowns, and gets its forward substitution at once.
        force_block(W, block, stress, force, scratch)
        for row in range(num_local):
            reduced_row = row if row < num_inner else row + num_pressures
            store(vector, (reduced_row,), load(force, (row,)))
        for i in range(num_pressures):
            store(vector, (num_inner + i,), every(0.0))  # 0 in every lane.
        forward_block(factors[block], num_eliminated, vector)


@inlined
def _update_arms(
    block: int,
    decay: Floats,
    decayed_weights: Floats,
    old_stresses: Floats,
    new_stresses: Floats,
    stress: Floats,
) -> None:
    """Add `stress` to every arm of one block, and let the arms decay.

    `stress` is by mode and lane. It is overwritten by -Σ weight d s of the new stresses, whose
    forces act on a next step. The other arguments are those of `relax`.
    """
    table_block = min(block, len(decay) - 1)  # A table of a single block stands for all.
    num_arms = old_stresses.shape[1]
    for mode in range(len(stress)):
        gained = load(stress, (mode,))
        next_stress = every(0.0)
        for arm in range(num_arms):
            # `stream` is a `load` from a long array that is read in order.
            undecayed = stream(old_stresses, (block, arm, mode)) + gained
            decayed = load(decay, (table_block, arm, mode)) * undecayed
            store(new_stresses, (block, arm, mode), decayed)
            next_stress -= load(decayed_weights, (table_block, arm, mode)) * decayed
        store(stress, (mode,), next_stress)


@compiled
def add_scaled(scale: float, x: Floats, y: Floats) -> None:
    """y += scale x, with no temporary."""
    for i in range(len(y)):
        y[i] += scale * x[i]
