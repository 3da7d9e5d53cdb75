"""The stabiliser of the paper that this package follows: a dashpot between a cell and its facets.

A *stabiliser* penalises the jumps between the motion in a cell and that on its facets, with a
weight α. The paper applies it to the velocity v, so its force is viscous:

    force = -V v,   V = JᵀJ,   where J takes a motion to its jumps, scaled by √α.

A dashpot cannot move in no time: its stiffness V / dt is infinite at dt = 0. So a sudden load is
met by one very short step, whose size comes from `rate` and `sudden_step`.

The default stabiliser, "matched", is not in this file.
"""

from __future__ import annotations

import math
from functools import cached_property

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.calculus.values import as_expression
from wg_dolfinx.errors import InputError, on_any_rank
from wg_dolfinx.viscoelastic.discretisation.mode_kernels import Operator
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.discretisation.modes import Modes
from wg_dolfinx.viscoelastic.terms.term import Feature, Host, Term

# The step for a sudden load is this share of the shortest time of relaxation.
_SUDDEN = 1e-7

# How far a vertex of a uniform mesh may lie from its grid point, in divisions.
_OFF_THE_GRID = 1e-6

_OBJECTIONS = {
    Feature.NONLINEAR_MATERIALS: (
        "The paper's dashpots do not follow a power law, or a shift that changes in time. "
        'Use the "matched" stabiliser.'
    ),
    Feature.SLIP_ON_FACETS: (
        "The paper's dashpot stabiliser cannot follow slip. Use the default, "
        'stabiliser = "matched".'
    ),
    Feature.REDUCED_RESPONSE: 'A response by frequency needs the stabiliser "matched".',
}


class Dashpot(Term):
    """The force -V du/dt, as a `Term` that is added to the body's equations.

    The body first uses it as a `Stabiliser`, in this order:

    1. With `weight`, which is α, the body assembles an `Operator` for each *batch* of like cells.
       An operator's rows `gradient` give the strain, and its rows `jump` are J.
    2. The materials get the rows that `for_arms` keeps.
    3. `terms` are added to the equations.

    So the operators do not exist when this is made, and J is taken from them at its first use.

    The other methods are those of a `Term`. Their displacements, velocities and forces are *local*
    vectors, which have each cell's own copy of its unknowns.

    Args:
        body: The body.
        choice: The weight α itself, or its name. "diameter" is 1 over each facet's diameter, and
            "published" is 2 M on a uniform mesh of the unit square or cube with M divisions.

    Raises:
        InputError: If the choice is unknown, or does not fit the mesh.
    """

    # The size of V does not follow the materials' moduli. The choice of solver depends on that.
    ill_scaled = True

    def __init__(self, body: Host, choice: object) -> None:
        self._body = body
        self.weight = _weight(body.model, choice)
        # `data` lists the expressions that are read once, and so must not change afterwards.
        self.data = [] if isinstance(choice, str) else [self.weight]

    @property
    def terms(self) -> list[Term]:
        """The terms that this stabiliser adds to the body: just itself."""
        return [self]

    def for_arms(self, operator: Operator) -> Operator:
        """The rows for the materials' Maxwell arms: the strain alone. This term takes the jumps."""
        return operator.without_jumps()

    @cached_property
    def _jumps(self) -> Modes:
        """J of all batches. `Modes.of` applies J, and `Modes.force` applies Jᵀ."""
        operators = [operator.without_strain() for operator in self._body.operators]
        return Modes(self._body.cells, operators)

    def add_stiffness(self, batch: int, blocks: slice, dt: float, matrices: Floats) -> None:
        """Add V / dt to the matrices of some blocks of a batch, in place.

        The velocity over a step is Δu / dt, so V / dt acts as a stiffness. A *block* is some cells
        of the batch, one in each *lane*. `matrices` is (block, unknown, unknown, lane), and covers
        only `blocks`.
        """
        columns = self._jumps.columns(batch, blocks)  # J, as (block, unknown, jump, lane).
        matrices += self._jumps.stiffness(batch, blocks, columns / dt)  # Jᵀ (J / dt)

    def force(self, displacement: Floats, velocity: Floats | None) -> Floats | None:
        """-V v. A velocity of `None`, and a force of `None`, stand for zero."""
        if velocity is None:
            return None
        return -self._jumps.force(self.flow(velocity))

    def flow(self, velocity: Floats) -> Floats:
        """J v, whose square is the power that the dashpot dissipates."""
        return self._jumps.of(velocity)

    def rate(self) -> float:
        """How fast a cell relaxes through its dashpot: its stiffness over the viscosity.

        For a cell with the shear modulus μ, this is estimated as

            2 μ (mean squared norm of the strain's rows) / (mean squared norm of J's rows).

        The result is the largest, over this rank's batches, of the median over a batch's cells.
        So it differs between ranks.
        """
        fastest = 0.0
        for operator, moduli in zip(self._body.operators, self._body.arms.moduli, strict=True):
            strain_sizes = _mean_square_row(operator.gradient)  # (block, lane)
            viscosities = _mean_square_row(operator.jump)  # (block, lane)
            is_cell = viscosities > 0  # The spare lanes of the last block hold zeros.
            # The mask lists the cells in order. `moduli.shear` has μ by cell, or one μ for all.
            rates = 2 * moduli.shear * strain_sizes[is_cell] / viscosities[is_cell]
            fastest = max(fastest, float(np.median(rates)))
        return fastest

    def sudden_step(self, fastest_rate: float) -> float:
        """The step for a sudden load, given the body's fastest rate of relaxation on any rank."""
        return _SUDDEN / fastest_rate

    def objection(self, feature: Feature) -> str | None:
        """The error message for a feature that does not work with a dashpot, or else `None`."""
        return _OBJECTIONS.get(feature)


def _mean_square_row(matrices: Floats) -> Floats:
    """The mean squared norm of the rows of each cell's matrix, by block and lane."""
    return np.einsum("bijl,bijl->bl", matrices, matrices) / matrices.shape[1]


def _weight(model: Model, choice: object) -> Expr:
    """The weight α that the user chose."""
    if not isinstance(choice, str):
        return as_expression(model.mesh, choice, [()], "The stabiliser")  # () allows a scalar.
    if choice == "diameter":
        return 1 / model.space.facet_diameter
    if choice == "published":
        return fem.Constant(model.mesh, 2.0 * _divisions(model))
    raise InputError(
        f'Unknown stabiliser {choice!r}. Use "matched", "diameter", "published" or a weight.'
    )


def _divisions(model: Model) -> int:
    """M, if the mesh splits an M × M (× M) grid of the unit square or cube into simplices.

    Any other mesh raises `InputError`. Collective.
    """
    comm = model.comm
    volumes = model.patches.cell_volumes  # Of the simplices that this rank owns.
    num_simplices = comm.allreduce(len(volumes))
    simplices_per_box = math.factorial(model.dim)
    divisions = round((num_simplices / simplices_per_box) ** (1 / model.dim))

    # On such a mesh, the simplices share the volume 1 equally. M times any coordinate of a vertex
    # is a whole number, and none exceeds M. The tests treat all the corners' coordinates alike.
    grid_points = model.mapping.cells.corners() * divisions
    has_equal_cells = np.allclose(volumes * num_simplices, 1)
    is_on_grid = np.allclose(grid_points, grid_points.round(), atol=_OFF_THE_GRID)
    is_irregular = on_any_rank(comm, not (has_equal_cells and is_on_grid))
    last_grid_point = comm.allreduce(grid_points.max(initial=0), MPI.MAX)
    if is_irregular or round(last_grid_point) > divisions:
        raise InputError(
            'The "published" stabiliser is 2 M, for a uniform mesh of the unit square or cube. '
            'On this mesh, use "diameter". A problem in Python also takes the weight as a number.'
        )
    return divisions
