"""A problem's input in a few numbers, by which a user can see a mistake before any solve."""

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


@dataclass(frozen=True)
class MaterialOverview:
    """One material.

    Attributes:
        name: What it is called in messages.
        volume: That of its cells. In plane models it is their area.
        relaxation_times: The shortest and the longest, or `None` if it has none.
    """

    name: str
    volume: float
    relaxation_times: tuple[float, float] | None


@dataclass(frozen=True)
class LoadOverview:
    """One load.

    Attributes:
        name: What it is called in messages.
        kind: Such as "traction", "body" or "slip".
        size: The length, area or volume of its place.
        time: That one of the times looked at when its total is largest.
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
    """The overview of a body, with its loads at these times. Collective."""
    body = case.body
    loads = [action for action in case.actions if not (action.is_support or is_zero(action.value))]
    return Overview(
        [_material(body, part) for part in body.model.parts],
        [_load(case, action, times or [0.0]) for action in loads],
    )


def _material(body: Body, part: Part) -> MaterialOverview:
    comm, rates = body.comm, part.spectrum.rates[part.spectrum.rates > 0]
    volume, times = comm.allreduce(float(body.cells.stress_basis.volumes[part.patches].sum())), None
    if len(rates):
        shifts = part.sample(part.spectrum.shift)
        least = comm.allreduce(shifts.min(initial=np.inf), MPI.MIN)
        most = comm.allreduce(shifts.max(initial=0), MPI.MAX)
        times = float(least / rates.max()), float(most / rates.min())
    return MaterialOverview(part.name, volume, times)


def _load(case: LoadCase, action: Action, times: list[float]) -> LoadOverview:
    times = times + peaks_between(case.loading, action, times)
    found = [case.loading.resultant(action, time) for time in times]
    largest = int(np.argmax([np.linalg.norm(total) for _, total in found]))
    size = action.cover.size if action.cover else found[0][0]
    return LoadOverview(action.name, action.role, size, times[largest], found[largest][1])
