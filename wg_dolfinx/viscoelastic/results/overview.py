"""A problem's input in a few numbers, by which a user can see a mistake before any solve.

A *load case* is a body with its *actions*. An action is a load or a support, with its value and its
*place*: the cells or facets on which it acts. All the numbers here are for the whole mesh, and are
the same on every rank.
"""

from __future__ import annotations

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.calculus.values import is_zero
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.discretisation.model import Part
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.loads.time.skipped import peaks_between
from wg_dolfinx.viscoelastic.reprs import Brief


@dataclass(frozen=True)
class MaterialOverview(Brief):
    """One material.

    Attributes:
        name: What it is called in messages.
        volume: The volume of its cells. In plane models it is their area.
        relaxation_times: The shortest and the longest, or `None` if it has none.
    """

    name: str
    volume: float
    relaxation_times: tuple[float, float] | None


@dataclass(frozen=True)
class LoadOverview(Brief):
    """One load.

    Attributes:
        name: What it is called in messages.
        kind: Such as "traction", "body" or "slip".
        size: The length, area or volume of its place.
        time: When its total is largest, among the times that were looked at.
        total: Its integral over the place then: for a traction or a body force, the force.
    """

    name: str
    kind: str
    size: float
    time: float
    total: Floats


@dataclass(frozen=True)
class Overview:
    """What `ViscoelasticProblem.overview` gives.

    Attributes:
        materials: One for each material.
        loads: One for each load that is not zero.
    """

    materials: list[MaterialOverview]
    loads: list[LoadOverview]


def overview(case: LoadCase, times: list[float]) -> Overview:
    """The overview of a body, with its loads at these elapsed times, or else at 0. Collective."""
    body = case.body
    materials = [_material_overview(body, part) for part in body.model.parts]

    loads = []
    for action in case.actions:
        if not action.is_support and not is_zero(action.value):
            loads.append(_load_overview(case, action, times or [0.0]))
    return Overview(materials, loads)


def _material_overview(body: Body, part: Part) -> MaterialOverview:
    """The overview of a `part`: one material, with the cells that it fills."""
    volumes_on_rank = body.cells.stress_basis.volumes[part.patches]
    volume = body.comm.allreduce(float(volumes_on_rank.sum()))
    return MaterialOverview(part.name, volume, _relaxation_times(body.comm, part))


def _relaxation_times(comm: MPI.Intracomm, part: Part) -> tuple[float, float] | None:
    """The shortest and the longest anywhere in a material, or `None` if it does not relax."""
    # The spectrum lists the material's rates of relaxation. A rate of 0 is a plain spring.
    all_rates = part.spectrum.rates
    rates = all_rates[all_rates > 0]
    if not len(rates):
        return None

    # A relaxation time is shift / rate, and the shift may vary in space. `sample` gives it at the
    # quadrature points of the material's cells on this rank, of which there may be none.
    shifts = part.sample(part.spectrum.shift)
    least_shift = comm.allreduce(shifts.min(initial=np.inf), MPI.MIN)
    largest_shift = comm.allreduce(shifts.max(initial=0), MPI.MAX)
    return float(least_shift / rates.max()), float(largest_shift / rates.min())


def _load_overview(case: LoadCase, action: Action, times: list[float]) -> LoadOverview:
    """The overview of one load, the `action`, from the `times` and any peaks between them."""
    times = times + peaks_between(case.loading, action, times)
    # A resultant has the load's integral, `total`, and the size of its cells or facets, `extent`.
    resultants = [case.loading.resultant(action, time) for time in times]
    largest = int(np.argmax([np.linalg.norm(resultant.total) for resultant in resultants]))

    # A load whose place ends within facets or cells has a `cover`, which knows the true size.
    size = action.cover.size if action.cover else resultants[0].extent
    # A force at points is reported like any other total force, though it acts on cells.
    kind = "traction" if action.cover and action.cover.points else action.role
    time = case.body.timeline.clock_time(times[largest])
    return LoadOverview(action.name, kind, size, time, resultants[largest].total)
