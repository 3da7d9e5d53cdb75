"""Check that a user's exact solution is one, and find the fields that have no relative error.

Its fields are sampled in the cells of the mesh, at several times up to the end of the run. The
law is σ + σ_t = C ε(v), for the stress σ and the velocity v.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import ufl

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError
from wg_dolfinx.verification.jumps import find_jump, paths_through
from wg_dolfinx.verification.sampling import ROUND_OFF, largest_values
from wg_dolfinx.verification.solutions import ExactSolution, Scale

# The times of the samples, as shares of the end time. They are uneven, so that no wave hides.
_TIMES = np.array([0.013, 0.17, 0.38, 0.59, 0.83, 1.0])
# The law must hold to this share of its largest term. A fault below it hardly changes an error.
_LAW_TOLERANCE = 1e-8
# A field is zero below this share of its peak. Round-off leaves 1e-14 of sin(10 π t) at t = 10.
_ZERO = 1e-12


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


def check_solution(exact: ExactSolution, end: float) -> dict[str, Scale]:
    """Refuse a solution that cannot serve up to the time `end`. Collective.

    Returns:
        The scale of the error of each field that is zero at the end, by the field's name.

    Raises:
        InputError: If it is not finite or smooth, breaks the law, or is at rest with no stress.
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
    if not sizes.velocity.any() and not sizes.stress.any():
        raise InputError(
            "The exact solution has neither a velocity nor a stress, so there is nothing to "
            "measure. Let the displacement depend on t, or give a stress that relaxes."
        )
    _check_law(exact, sizes, times)
    _check_continuity(exact, sizes, times)
    return _scales_of_zero_fields(sizes, end)


def _scales_of_zero_fields(sizes: _Sizes, end: float) -> dict[str, Scale]:
    # A rigid turn has a gradient, of which round-off may leave some strain and some stress.
    # That stress builds up for one relaxation time at most.
    peaks = {
        "stress": max(sizes.stress.max(), sizes.gradient.max() * min(end, 1)),
        "velocity": sizes.velocity.max(),
        "strain": sizes.gradient.max(),
    }
    scales = {}
    for name, peak in peaks.items():
        is_zero = getattr(sizes, name) <= _ZERO * peak  # by time
        if is_zero[-1]:
            scales[name] = Scale.NONE if is_zero.all() else Scale.HISTORY
    return scales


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


def _check_continuity(exact: ExactSolution, sizes: _Sizes, times: Floats) -> None:
    """In one material, a kink in the velocity makes the traction jump, and -div σ misses that."""
    paths = paths_through(exact.mesh)
    fields = {
        "velocity": (exact.velocity, sizes.velocity),
        "velocity's gradient": (exact.gradient(exact.velocity), sizes.gradient),
    }
    if exact.has_stated_stress:
        fields["stress"] = (exact.stress, sizes.stress)
    for name, (field, size) in fields.items():
        for time in times:
            exact.time.value = time
            point = find_jump(exact.mesh, paths, field, size.max())
            if point is not None:
                place = ", ".join(f"{coordinate:z.6g}" for coordinate in point.round(9))
                raise InputError(
                    f"The exact {name} jumps at ({place}). That takes a load on a surface inside "
                    "the body, which a study does not derive. Give a solution whose displacement, "
                    "gradient and stress are continuous in space."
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
