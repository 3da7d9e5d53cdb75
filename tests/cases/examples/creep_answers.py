"""Answers to the worked cases with a temperature or a power law, which use no code of the package.

The numbers are those of each case file, in its units. The disc and the cavern reduce to one space
dimension. Their creep strains are followed at Gauss points, by SciPy's integrators.
"""

import numpy as np
from scipy.constants import gas_constant
from scipy.integrate import quad, solve_ivp

GAUSS_POINTS, GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(24)  # on [-1, 1]

# The seal's data were measured up to this reduced time.
LONGEST_MEASURED = 1.2e7


def seal_reduced_times(times):
    """The times that would give the same relaxation at the reference temperature."""

    def speed(time):
        warming = 37 * np.clip(time / 3600 - 1, 0, 1)
        return 10 ** (9 * warming / (110 + warming))  # the WLF law behind the data

    reduced_times = []
    for time in times:
        kinks = [3600, 7200] if time > 3600 else None
        reduced_times.append(quad(speed, 0, time, points=kinks)[0])
    return np.array(reduced_times)


def seal_force_lost(times, forces):
    """The share of its whole loss that the force has lost by each time: computed, and exact.

    Only the times that the data cover are kept. The exact loss follows the curve from which the
    data were made. Taking shares removes the part of the force that comes from the pressure.
    """
    reduced_times = seal_reduced_times(times)
    is_covered = (times >= 1) & (reduced_times < LONGEST_MEASURED)
    modulus = 1 / (1 + (reduced_times[is_covered] / 1e4) ** 0.35)

    def share_lost(values):
        return (values - values[0]) / (values[-1] - values[0])

    return share_lost(forces[is_covered]), share_lost(modulus)


def cooling_plate_stress(prony, times):
    """The stress in a wide plate whose layers all stretch alike, by time, at the core and the face.

    The plate lies in the plane xz. Its deviatoric strain has one free component, d = εxx - εyy.
    Each term of the Prony series has a viscous strain at each height, which creeps towards d.
    """
    # The core and the face come first, with no weight in the averages.
    y = np.append([0, 5], 2.5 * (GAUSS_POINTS + 1))
    weights = np.append([0, 0], GAUSS_WEIGHTS)
    shares = np.array([term["shear"] for term in prony])
    rates = np.array([1 / term["time"] for term in prony])
    mu = 2400 / (2 * 1.37)
    bulk = 2400 / (3 * 0.26)

    def stress_at(time, viscous):
        """σxx by height, from the viscous strains by term and height."""
        thermal = 7e-5 * 210 * (np.exp(-time / 180) - 1) * np.cos(y / 5)
        # σxx = 2 μ (d - flow) and 2 σxx / 3 = K (3 εxx - d - 3 thermal). Its average is 0.
        flow = shares @ viscous
        modulus = 1 / (1 / (2 * mu) + 2 / (3 * bulk))
        stress_free = 3 * thermal + flow
        return modulus * (np.average(stress_free, weights=weights) - stress_free)

    def slope(time, state):
        viscous = state.reshape(len(prony), len(y))
        d = stress_at(time, viscous) / (2 * mu) + shares @ viscous
        kelvin = 293.15 + 210 * np.exp(-time / 180) * np.cos(y / 5)
        speed = np.exp(3e5 / gas_constant * (1 / 393.15 - 1 / kelvin))
        return (rates[:, None] * speed * (d - viscous)).ravel()

    start = np.zeros(len(prony) * len(y))
    solution = solve_ivp(slope, [0, times[-1]], start, "BDF", times, rtol=1e-7, atol=1e-11)
    stresses = []
    for time, state in zip(times, solution.y.T, strict=True):
        stresses.append(stress_at(time, state.reshape(len(prony), len(y)))[:2])
    return np.array(stresses)


CAVERN_RADIUS = 40
SALT_RADIUS = 240
ROCK_PRESSURE = 20


def gas_pressure(amplitude, times):
    """The pressure in the cavern, from the case's rows of (time, pressure)."""
    knots, pressures = np.transpose(amplitude)
    return np.interp(times, knots, pressures)


def cavern_wall_displacement(amplitude, times):
    """The radial displacement of a hollow sphere's wall, from the hoop creep strain c(r).

    With q = σθθ - σrr, compatibility makes r³ (q + E c / (1 - ν)) the same at all radii.
    Equilibrium makes ∫ 2 q / r dr the difference of the two pressures.
    """
    E = 25e3
    nu = 0.25
    # The points are spread in log r, and the weights give ∫ 2 / r dr. The wall comes first.
    ratio = SALT_RADIUS / CAVERN_RADIUS
    r = CAVERN_RADIUS * ratio ** np.append(0, (GAUSS_POINTS + 1) / 2)
    weights = np.append(0, GAUSS_WEIGHTS * np.log(ratio))

    def excess_pressure(time):
        return gas_pressure(amplitude, time) - ROCK_PRESSURE

    def q_at(time, creep):
        relief = E * creep / (1 - nu)
        constant = (excess_pressure(time) + weights @ relief) / (weights @ r**-3)
        return constant * r**-3 - relief

    def slope(time, creep):
        rate_per_year = 1e-10 * 365.25 * 86400
        return rate_per_year * (q_at(time, creep) / 10) ** 5 / 2

    start = np.zeros(len(r))
    solution = solve_ivp(slope, [0, 30], start, "LSODA", times, rtol=1e-8, atol=1e-12, max_step=0.1)
    hoop_strains = []
    for time, creep in zip(times, solution.y.T, strict=True):
        elastic = ((1 - nu) * q_at(time, creep)[0] - (1 - 2 * nu) * excess_pressure(time)) / E
        hoop_strains.append(elastic + creep[0])
    return CAVERN_RADIUS * np.array(hoop_strains)
