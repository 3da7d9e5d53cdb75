"""Share the runs of a study among ranks."""

from __future__ import annotations

from collections.abc import Sequence

from wg_dolfinx.verification.run import StudyRun

# Trace unknowns: a run above the first is always shared, and a rank's part of a shared run
# should be above the second.
_LARGE, _WORTH_A_RANK = 200_000, 5_000


def setup_cost(run: StudyRun) -> float:
    """Estimate the work before a run's first step.

    Args:
        run: The run's options.

    Returns:
        The work, in units of one trace unknown in one step.
    """
    return 400.0 * (run.dim - 1) ** 2 * run.expected_unknowns + 3e6


def cost(run: StudyRun) -> float:
    """Estimate a run's time roughly, for balancing ranks and for the time left.

    Args:
        run: The run's options.

    Returns:
        The work, in the unit of `setup_cost`.
    """
    solves = 200 if run.dt is None else run.end / run.dt
    return setup_cost(run) + solves * ((run.dim - 1) ** 2 * run.expected_unknowns + 1_000)


def schedule(runs: Sequence[StudyRun], ranks: int) -> tuple[list[list[StudyRun]], list[StudyRun]]:
    """Share runs among ranks, giving the longest remaining run to the least busy rank.

    Every list starts with its cheapest run, so that an interruption loses few.

    Args:
        runs: The runs to do.
        ranks: The number of ranks.

    Returns:
        Each rank's own runs, the busiest rank first, and the runs that all ranks do together.
    """
    alone, together = sorted(runs, key=cost), []
    while ranks > 1 and alone and _keeps_others_waiting(alone, ranks):
        together.append(alone.pop())
    together += [run for run in alone if run.expected_unknowns > _LARGE]
    shares: list[list[StudyRun]] = [[] for _ in range(ranks)]
    for run in reversed(alone):
        if run not in together:
            min(shares, key=_load).insert(0, run)
    return sorted(shares, key=_load, reverse=True), sorted(together, key=cost)


def _keeps_others_waiting(runs: Sequence[StudyRun], ranks: int) -> bool:
    longest = runs[-1]
    divisible = longest.expected_unknowns >= _WORTH_A_RANK * ranks
    return divisible and cost(longest) > 1.25 * _load(runs) / ranks


def _load(runs: Sequence[StudyRun]) -> float:
    return sum(map(cost, runs))
