"""A material with three Maxwell arms, and made-up measurements of it."""

import math
import tomllib
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm


class Arms(NamedTuple):
    """The modulus `long_term + Σ moduli exp(-t / times)`."""

    times: np.ndarray
    moduli: np.ndarray
    long_term: float


MATERIAL = Arms(times=np.array([0.02, 1.5, 300]), moduli=np.array([900, 500, 80]), long_term=20)
# The times of a test that sees all three arms.
TIMES = np.geomspace(1e-3, 1e4, 80)


def relaxation(t, arms=MATERIAL):
    return arms.long_term + np.exp(-t[:, None] / arms.times) @ arms.moduli


def complex_modulus(frequencies):
    """Its real part is the storage modulus, and its imaginary part the loss modulus."""
    s = 2j * math.pi * frequencies[:, None] * MATERIAL.times
    return MATERIAL.long_term + s / (1 + s) @ MATERIAL.moduli


def creep(t):
    """The strain under a stress of 1, from the arms' own differential equations.

    The state is the strains of the three dashpots, and then the stress, which stays 1.
    """
    instantaneous = MATERIAL.long_term + MATERIAL.moduli.sum()
    strain_from_state = np.append(MATERIAL.moduli, 1) / instantaneous
    dashpots_from_state = np.eye(3, 4)

    # Each dashpot moves at the strain of its spring over the arm's time.
    rates = np.zeros((4, 4))
    rates[:3] = (strain_from_state - dashpots_from_state) / MATERIAL.times[:, None]
    start = np.array([0, 0, 0, 1])
    return np.array([strain_from_state @ expm(rates * time) @ start for time in t])


def noisy(values, level, seed=0):
    """The values with a relative scatter whose standard deviation is `level`."""
    return values * (1 + level * np.random.default_rng(seed).standard_normal(len(values)))


def _exact_tables():
    from_zero = np.append(0, TIMES)
    falling = 1 / TIMES
    rising = TIMES
    at_falling = complex_modulus(falling)
    at_rising = complex_modulus(rising)
    return {
        "relaxation": {"t": TIMES, "E": relaxation(TIMES)},
        "from time 0": {"t": from_zero, "G": relaxation(from_zero)},
        "creep": {"t": TIMES, "D": creep(TIMES)},
        "creep modulus": {"t": TIMES, "tensile creep modulus": 1 / creep(TIMES)},
        "dynamic": {"f": falling, "E'": at_falling.real, "E''": at_falling.imag},
        "angular": {"omega": math.tau * falling, "G'": at_falling.real, "G''": at_falling.imag},
        "storage alone": {"f [kHz]": 1e-3 * falling, "E_stor": at_falling.real},
        "tan delta": {"f": rising, "E'": at_rising.real, "tan δ": np.tan(np.angle(at_rising))},
        "mixed units": {"f": rising, "E' [MPa]": at_rising.real, "E'' [kPa]": 1e3 * at_rising.imag},
    }


# Tables with no scatter, each as columns by heading.
EXACT = _exact_tables()


def log10_shift(temperature):
    """The material's law of WLF, with the reference 40, C1 = 9 and C2 = 110."""
    return -9 * (temperature - 40) / (110 + temperature - 40)


def sweeps(kind, noise=0.0, shift=log10_shift, temperatures=(10, 20, 30, 40, 50, 65, 80)):
    """A table of short tests at several temperatures, which waver by a tenth of a degree."""
    axis = np.tile(np.geomspace(0.1, 100, 10), len(temperatures))  # Times or frequencies.
    wavering = np.random.default_rng(1).uniform(-0.1, 0.1, len(axis))
    temperature = np.repeat(temperatures, 10) + wavering
    factor = 10 ** shift(temperature)

    if kind == "dynamic":
        modulus = complex_modulus(axis * factor)
        storage = noisy(modulus.real, noise)
        loss = noisy(modulus.imag, noise, seed=1)
        return {"f": axis, "T [°C]": temperature, "E'": storage, "E''": loss}
    if kind == "creep":
        return {"t": axis, "T [°C]": temperature, "D": noisy(creep(axis / factor), noise)}
    return {"t": axis, "T [°C]": temperature, "E": noisy(relaxation(axis / factor), noise)}


def printed_arms(fit):
    """Read back the table that a fit prints. Its weights must be positive, with a sum up to 1."""
    (table,) = tomllib.loads(fit.toml())["material"]
    times = np.array([term["time"] for term in table["prony"]])
    weights = np.array([term["shear"] for term in table["prony"]])
    assert weights.min() > 0
    assert sum(weights.tolist()) <= 1
    assert np.cumsum(weights)[-1] <= 1

    instantaneous = table.get("E") or table["mu"]
    return Arms(times, instantaneous * weights, instantaneous * (1 - math.fsum(weights)))


def assert_is_the_material(fit, rtol, shift=1):
    """The fit must print `MATERIAL`, with its times multiplied by `shift`."""
    arms = printed_arms(fit)
    np.testing.assert_allclose(arms.times, shift * MATERIAL.times, rtol=rtol)
    np.testing.assert_allclose(arms.moduli, MATERIAL.moduli, rtol=rtol)
    np.testing.assert_allclose(arms.long_term, MATERIAL.long_term, rtol=rtol)
