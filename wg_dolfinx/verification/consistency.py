"""Check that a user's exact solution is one, and that errors relative to it have a meaning.

Its fields are sampled in the cells of the mesh, at several times up to the end of the run. The
law is σ + σ_t = C ε(v), for the stress σ and the velocity v.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import ufl

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError
from wg_dolfinx.verification.sampling import ROUND_OFF, largest_values
from wg_dolfinx.verification.solutions import ExactSolution

# The times of the samples, as shares of the end time. They are uneven, so that no wave hides.
_TIMES = np.array([0.013, 0.17, 0.38, 0.59, 0.83, 1.0])
# The law must hold to this share of its largest term. A fault below it hardly changes an error.
_LAW_TOLERANCE = 1e-8


class _Sizes(NamedTuple):
    """The largest magnitude of some fields over all samples, each as an array by time."""

    stress: Floats
    stress_rate: Floats
    velocity: Floats
    gradient: Floats  # of the velocity
    strain: Floats  # of the velocity
    asymmetry: Floats  # of the stress
    misfit: Floats  # of the law
    force: Floats


def check_solution(exact: ExactSolution, end: float) -> None:
    """Refuse a solution that cannot serve up to the time `end`. Collective.

    Raises:
        InputError: If it is not finite, breaks the law, or has a field that is zero at the end.
    """
    times = end * _TIMES
    sizes = _sample(exact, times)
    if not np.isfinite(sizes).all():
        raise InputError(
            "The exact solution or its derivatives are not finite everywhere in the mesh up to "
            f"t = {end:g}. Look for a division by 0, or a root or logarithm of a negative number."
        )
    if sizes.asymmetry.max() > _LAW_TOLERANCE * sizes.stress.max():
        raise InputError("The exact stress must be a symmetric tensor.")
    _check_law(exact, sizes, times)

    # Each field that has a relative error, and the size by which it counts as zero.
    scales = {"velocity": sizes.velocity, "strain": sizes.gradient, "stress": sizes.stress}
    for name, scale in scales.items():
        if getattr(sizes, name)[-1] <= ROUND_OFF * scale.max():
            subject = "velocity's strain" if name == "strain" else name
            raise InputError(
                f"The exact {subject} is zero at t = {end:g}, so it has no relative error. Choose "
                "another end time, or a displacement that deforms the body as time goes on."
            )


def _check_law(exact: ExactSolution, sizes: _Sizes, times: Floats) -> None:
    lam = float(exact.lam.value)
    largest_term = np.max([sizes.stress, sizes.stress_rate, sizes.strain], axis=0)
    # Where the divergence cancels, a large λ magnifies what round-off leaves of it.
    noise = ROUND_OFF * ((1 + abs(lam)) * sizes.gradient + largest_term.max())
    excess = sizes.misfit - _LAW_TOLERANCE * largest_term - noise
    if excess.max() <= 0:
        return

    if not exact.has_stated_stress:
        raise InputError(
            "Round-off spoils the stress that is derived from this displacement, as it does if a "
            "rate of decay is almost 1, or the end time is very short. Give the stress too."
        )
    worst = excess.argmax()
    raise InputError(
        "The exact stress and displacement contradict the law σ + σ_t = 2 ε(u_t) + λ div(u_t) I, "
        f"with λ = {lam:g}. At t = {times[worst]:.3g} its sides differ by "
        f"{sizes.misfit[worst]:.3g}, where its terms reach {largest_term[worst]:.3g}. Correct the "
        "stress or lam, or leave the stress out to have it derived."
    )


def _sample(exact: ExactSolution, times: Floats) -> _Sizes:
    """Measure the fields at each time, on all ranks together."""
    gradient = exact.gradient(exact.velocity)
    stress_rate = exact.rate(exact.stress)
    fields = {
        "stress": exact.stress,
        "stress_rate": stress_rate,
        "velocity": exact.velocity,
        "gradient": gradient,
        "strain": ufl.sym(gradient),
        "asymmetry": ufl.skew(exact.stress),
        "misfit": exact.stress + stress_rate - exact.stiffness(gradient),
        "force": exact.force,
    }

    by_time = []
    for time in times:
        exact.time.value = time
        by_time.append(largest_values(exact.mesh, list(fields.values())))
    return _Sizes(**dict(zip(fields, np.transpose(by_time), strict=True)))
