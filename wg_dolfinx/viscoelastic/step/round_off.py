"""Applies the iterative refinement of `solvers/round_off.py` to the responses of linear steps.

A `Response` is the result of one solve. Refinement solves again for what equilibrium still lacks,
and adds that *correction*. The step in `linear.py` uses this file in three stages:

1. It needs the relative error of a solve. A direct solver has that from a trial solve, and an
   iterative one from `iterative_solve_error`.
2. It passes that error, its response and a `ResponseCorrector` to `refine`, of the solvers' module.
3. `warn_if_spoilt` judges an error that refinement has left.

Errors are measured in the strain. A bent plate moves far more than it strains, so large terms
cancel in its energy uᵀKu and leave few correct digits. As a sum of squared strains, the same
energy has no negative terms, and loses only about half as many.

A displacement has a *local vector*, which holds each cell's own unknowns and its own copy of those
on its facets. So the strain follows from it alone. The *trace vector* has each facet's just once.

A strain is a flat vector of *modes*: for each of this rank's cells, its coefficients in an
orthonormal basis, and then the weighted jumps between the cell's displacement and its facets'. So
the plain length of that vector measures the strain.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import warn
from wg_dolfinx.solvers.round_off import (
    DOUBTFUL_ERROR,
    norm,
    scrambled,
    solve_error_by_scrambling,
    weighted_mean,
)
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.step.error_norm import DROWNING_PRESSURE
from wg_dolfinx.viscoelastic.step.response import Response
from wg_dolfinx.viscoelastic.step.state import Unknowns

# An iterative solve is costly to repeat, so it is refined only if its error may be above this.
_WORTH_ITERATING_AGAIN = 1e-5

# A rigid motion has no strain to set an error against. So a displacement u is first replaced by
# u + _JITTER × (u with random signs on its entries), which always has some strain.
_JITTER = 1e-9


@dataclass(frozen=True)
class ResponseCorrector:
    """Tells the refinement how to measure, correct and average the responses of one step.

    It is a `Corrector`, as `solvers/round_off.py` defines it. Of a response's fields, `increment`
    is the change of the displacement (as a `local` and as a `trace` vector), and `strain`
    is that increment's. The others are totals: the new stress `arms` of the Maxwell arms, the
    forces `history` with which that stress enters the next step, and the supports' `reaction`.

    Attributes:
        comm: The ranks.
        correction: Solves for what equilibrium still lacks after a response.
    """

    comm: MPI.Intracomm
    correction: Callable[[Response], Response]

    def measured(self, response: Response) -> Floats:
        """The vector whose error is judged."""
        return response.strain

    def corrected(self, response: Response, correction: Response) -> Response:
        """The response with a correction added."""
        # A correction is a solve that starts where the response ended. Its `increment` and `strain`
        # are only the further change, and must be added. Its other fields are already totals.
        increment = correction.increment + response.increment
        return replace(correction, increment=increment, strain=correction.strain + response.strain)

    def combined(self, responses: Sequence[Response], weights: Floats) -> Response:
        """The mean of some responses to the same load, with weights that add up to 1."""

        def mean(vector_of: Callable[[Response], Floats]) -> Floats:
            return weighted_mean([vector_of(response) for response in responses], weights)

        local = mean(lambda response: response.increment.local)
        trace = mean(lambda response: response.increment.trace)
        return replace(
            responses[-1],  # It supplies the loads, which all the responses have in common.
            increment=Motion(local, trace),
            arms=mean(lambda response: response.arms),
            strain=mean(lambda response: response.strain),
            reaction=mean(lambda response: response.reaction),
            history=mean(lambda response: response.history),
        )


def iterative_solve_error(body: Body, stiffness: list[Floats], response: Response) -> float:
    """About the most relative error that round-off gives an iterative solve. Collective.

    With the energy E(u) = Σ modulus × mode² over all ranks, and the increment u, it is

        machine epsilon × E(scrambled u) / E(u).

    A motion is *scrambled* by giving its entries random signs. Nothing then cancels in its energy,
    which so shows how large the round-off in the true energy can be.

    Args:
        body: The body.
        stiffness: The modulus of each mode over the step. It has one array for each *batch*, which
            is the cells whose matrices have one size. The cells are stored eight to a block, each
            in one lane. So 20 cells with 9 modes have the shape (block, mode, lane) = (3, 9, 8).
        response: The result of the solve.

    Returns:
        The error, or 0 if it is too slight to be worth another solve. All ranks get the same.
    """
    modes = body.arms.modes  # The operator that gives the modes of a local vector, by `of`.

    def energy(strain: Floats) -> float:
        """This rank's share of E."""
        # `views` cuts the flat vector into an array (block, mode, lane) for each batch. The spare
        # lanes of a batch's last block hold zeros, so they add nothing.
        by_batch = zip(modes.layout.views(strain), stiffness, strict=True)
        return sum(np.vdot(moduli * strains, strains) for strains, moduli in by_batch)

    scrambled_strain = modes.of(scrambled(response.increment.local))
    shares = np.array([energy(response.strain), energy(scrambled_strain)], dtype=float)
    true_energy, scrambled_energy = body.comm.allreduce(shares)
    error = float(solve_error_by_scrambling(true_energy, scrambled_energy))
    return error if error > _WORTH_ITERATING_AGAIN else 0.0


def has_drowned_shear(body: Body, start: Unknowns, response: Response) -> bool:
    """Whether a solve has changed the pressure by far more than the shear it leaves. Collective.

    An iteration stops at an error that is relative to the whole change, and which then is large
    beside the shear. One correction brings it down to round-off.
    """
    arms = body.arms
    before = arms.modes.layout.views(arms.stress(start.arms))  # Each is (block, mode, lane).
    after = arms.modes.layout.views(arms.stress(response.arms))
    squares = np.zeros(2)
    for old, new in zip(before, after, strict=True):
        pressure_change = new[:, arms.bulk] - old[:, arms.bulk]
        shear = new[:, : arms.bulk.start]
        squares += [np.square(pressure_change).sum(), np.square(shear).sum()]
    of_pressure_change, of_shear = np.sqrt(body.comm.allreduce(squares))
    return bool(of_pressure_change > DROWNING_PRESSURE * of_shear)


def warn_if_spoilt(body: Body, dt: float, start: Unknowns, result: Response, error: float) -> None:
    """Warn if the error that refinement has left in a step matters. Collective.

    It matters if it exceeds the share `DOUBTFUL_ERROR` both of the step's own strain, and of the
    strain of the whole displacement after the step.

    Args:
        body: The body.
        dt: The size of the step, for the message.
        start: The unknowns before the step.
        result: The refined response.
        error: The error of its strain, relative to that strain. It must be the same on all ranks.
    """
    if not error > DOUBTFUL_ERROR:
        return

    # An increment may be all round-off, as it is for a body at rest or in rigid motion. So its
    # error is set against the strain of the whole displacement.
    displacement = start.displacement.local + result.increment.local
    never_rigid = displacement + _JITTER * scrambled(displacement)
    whole_strain = body.arms.modes.of(never_rigid)
    absolute_error = error * norm(body.comm, result.strain)
    if absolute_error > DOUBTFUL_ERROR * norm(body.comm, whole_strain):
        warn(body.comm, f"Round-off spoils the solution {cause(dt)}")


def cause(dt: float) -> str:
    """The end of a message about round-off in a step of this size."""
    return (
        f"at a step of {dt:g}: the body is too slender, or its moduli or time scales too far "
        "apart. Bring them closer together."
    )
