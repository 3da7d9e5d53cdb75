"""Share the runs of a study among the ranks.

Small runs go fastest side by side, each on a single rank. A run is done by all ranks together only
if it is large, or if it would keep the other ranks waiting. A run's size is its number of *trace
unknowns*, the unknowns on the facets, which make up the global system.

The costs are rough. Their unit is the work of one trace unknown in one solve in 2D.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from wg_dolfinx.verification.run import StudyRun

# A run with more trace unknowns than this is always done by all ranks together.
_LARGE = 200_000
# A smaller run is done together only if each rank gets at least this many trace unknowns,
_WORTH_A_RANK = 5_000
# and if it costs more than this many times a rank's fair share of the work.
_MOST_IMBALANCE = 1.25

# An unknown costs more in 3D, where it is coupled to more of the others.
_COST_OF_AN_UNKNOWN_IN_3D = 4
# Setting a run up costs as much as this many solves.
_SOLVES_PER_SETUP = 400.0
# What a set-up and a solve cost on top, however small the mesh.
_SETUP_OVERHEAD = 3e6
_SOLVE_OVERHEAD = 1_000
# The guess at the number of solves of a run with a tolerance.
_SOLVES_WITH_A_TOLERANCE = 200


class Schedule(NamedTuple):
    """Who does which runs. Each list starts with its cheapest, so that an interruption loses few.

    Attributes:
        shares: The runs that each rank does alone. The busiest rank comes first.
        together: The runs that all ranks do together.
    """

    shares: list[list[StudyRun]]
    together: list[StudyRun]


def setup_cost(run: StudyRun) -> float:
    """Estimate the work before a run's first step."""
    return _SOLVES_PER_SETUP * _cost_of_unknowns(run) + _SETUP_OVERHEAD


def cost(run: StudyRun) -> float:
    """Estimate all the work of a run, for balancing the ranks and for showing the time left."""
    solves = _SOLVES_WITH_A_TOLERANCE if run.dt is None else run.end / run.dt
    return setup_cost(run) + solves * (_cost_of_unknowns(run) + _SOLVE_OVERHEAD)


def total_cost(runs: Sequence[StudyRun]) -> float:
    """Estimate the work of several runs."""
    return sum(cost(run) for run in runs)


def _cost_of_unknowns(run: StudyRun) -> int:
    """The work of one solve, without its overhead."""
    cost_per_unknown = _COST_OF_AN_UNKNOWN_IN_3D if run.dim == 3 else 1
    return cost_per_unknown * run.expected_unknowns


def schedule(runs: Sequence[StudyRun], ranks: int) -> Schedule:
    """Share some runs among this many ranks."""
    remaining = sorted(runs, key=cost)

    # Take out the runs for all ranks together: those that would hold the rest up, and large ones.
    together = []
    while remaining and _costliest_keeps_others_waiting(remaining, ranks):
        together.append(remaining.pop())
    together += [run for run in remaining if _needs_all_ranks(run)]
    alone = [run for run in remaining if run not in together]

    # From the costliest run down, each goes to the rank that has the least to do.
    shares: list[list[StudyRun]] = [[] for _ in range(ranks)]
    for run in reversed(alone):
        lightest_share = min(shares, key=total_cost)
        lightest_share.insert(0, run)  # At the front, so that each share ends up cheapest first.

    return Schedule(sorted(shares, key=total_cost, reverse=True), sorted(together, key=cost))


def _needs_all_ranks(run: StudyRun) -> bool:
    return run.expected_unknowns > _LARGE or run.has_distributed_mesh


def _costliest_keeps_others_waiting(runs_by_cost: Sequence[StudyRun], ranks: int) -> bool:
    """Whether the last run is far more than one rank's share, and is large enough to divide."""
    costliest = runs_by_cost[-1]
    if ranks == 1 or costliest.expected_unknowns < _WORTH_A_RANK * ranks:
        return False
    return cost(costliest) > _MOST_IMBALANCE * total_cost(runs_by_cost) / ranks
