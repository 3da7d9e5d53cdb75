"""Answers to the worked cases with linear materials, which use no code of the package.

The numbers are those of each case file, in its units. Most answers rest on the correspondence
principle. Replace each modulus in an elastic answer by s times the Laplace transform of its
relaxation function. The result is s times the transform of the response to a load held from time 0.
"""

import numpy as np
from scipy import special
from scipy.integrate import quad


def step_response(elastic, time, nodes=20):
    """The response at `time` to a load held from time 0.

    `elastic(s)` is the elastic answer with the transformed moduli. The transform is inverted by
    the trapezoidal rule on Talbot's contour, s = radius θ (cot θ + i).
    """
    if time == 0:  # The first instant belongs to an infinite s.
        return elastic(np.float64(1e30)).real

    angles = np.arange(1, nodes) * np.pi / nodes
    cot = 1 / np.tan(angles)
    radius = 2 * nodes / (5 * time)
    points = radius * np.append(1, angles * (cot + 1j))
    weights = np.append(0.5, 1 + 1j * (angles + (angles * cot - 1) * cot))

    total = 0
    for weight, s in zip(weights, points, strict=True):
        total += weight * np.exp(s * time) * elastic(s) / s
    return radius / nodes * total.real


def held_and_removed(held, times, removed_at):
    """The response to a load that is taken off again. `held(time)` is the response if it stays."""
    responses = []
    for time in times:
        response = held(time)
        if time >= removed_at:
            response = response - held(time - removed_at)
        responses.append(response)
    return np.array(responses)


# The tube, by Lamé's solution in plane strain.

TUBE_BORE = 10
TUBE_OUTSIDE = 20
TUBE_PRESSURE = 2
# Half the sum of the radial and the hoop stress, which is the same at every radius.
TUBE_MEAN_STRESS = TUBE_PRESSURE * TUBE_BORE**2 / (TUBE_OUTSIDE**2 - TUBE_BORE**2)


def _tube_moduli(s):
    mu = 400 * (1 - 0.3 / (1 + s) - 0.25 / (1 + 30 * s) - 0.2 / (1 + 1000 * s))
    lam = 2000 - 2 * mu / 3
    return mu, lam


def tube_bore_displacement(times):
    def elastic(s):
        mu, lam = _tube_moduli(s)
        swelling = TUBE_BORE / (2 * (lam + mu))
        shearing = TUBE_OUTSIDE**2 / (2 * mu * TUBE_BORE)
        return TUBE_MEAN_STRESS * (swelling + shearing)

    return np.array([step_response(elastic, time) for time in times])


def tube_axial_stress(times):
    def elastic(s):
        mu, lam = _tube_moduli(s)
        return TUBE_MEAN_STRESS * lam / (lam + mu)

    return np.array([step_response(elastic, time) for time in times])


def tube_hoop_stress(radius):
    return TUBE_MEAN_STRESS * (1 + TUBE_OUTSIDE**2 / radius**2)


# The crust over a mantle, as a cosine series in x. The ice is a Gaussian ridge.

CRUST_MODULUS = 3e10  # Both μ and λ. Stresses are divided by it, to balance the linear systems.
ICE_WIDTH = 5e4
ICE_WEIGHT = 917 * 9.81 * 200 * np.sqrt(np.pi) * ICE_WIDTH / 2  # on the half that is modelled
ICE_REMOVED_AT = 1e10


def _layer_solutions(k, y, top, bottom, mu, lam):
    """The four elastic solutions of wave number k in a layer, at the height y.

    Each is a column with the factors on sin kx or cos kx of ux, uy, sxy / k and syy / k. Two fade
    away from the layer's top, and two from its bottom.
    """
    kappa = (lam + 3 * mu) / (lam + mu)
    columns = []
    for sign, edge in ((1, top), (-1, bottom)):
        depth = k * (y - edge)
        # ux and uy are exp(sign depth) times these polynomials, given with their slopes in depth.
        constant = (1, -sign, 0, 0)
        linear = (depth, kappa - sign * depth, 1, -sign)
        for ux, uy, ux_slope, uy_slope in (constant, linear):
            shear = mu * (ux_slope + sign * ux - uy)
            normal = lam * ux + (lam + 2 * mu) * (uy_slope + sign * uy)
            solution = np.array([ux, uy, shear / CRUST_MODULUS, normal / CRUST_MODULUS])
            columns.append(np.exp(sign * depth) * solution)
    return np.transpose(columns)


def _elastic_crust_uplift(s, x):
    width = 4e5
    moho = -3e4  # the height at which the crust meets the mantle
    base = -3e5
    bulk = 1.3e11
    mu = 7e10 * s / (s + 7e10 / 1e19)
    crust = {"top": 0, "bottom": moho, "mu": CRUST_MODULUS, "lam": CRUST_MODULUS}
    mantle = {"top": moho, "bottom": base, "mu": mu, "lam": bulk - 2 * mu / 3}

    # The mean pressure shortens both layers, with no strain along x.
    mean_pressure = ICE_WEIGHT / width
    sinking = mean_pressure * (moho / (3 * CRUST_MODULUS) + (base - moho) / (bulk + 4 * mu / 3))
    uplift = np.full(len(x), sinking, complex)

    for k in np.arange(1, 25) * np.pi / width:
        # The unknowns are the factors on the crust's four solutions, and then the mantle's.
        at_surface = _layer_solutions(k, 0, **crust)
        system = np.zeros((8, 8), complex)
        system[:2, :4] = at_surface[2:]  # The ice gives the traction at the surface.
        system[2:6, :4] = _layer_solutions(k, moho, **crust)  # The layers are bonded.
        system[2:6, 4:] = -_layer_solutions(k, moho, **mantle)
        system[6:, 4:] = _layer_solutions(k, base, **mantle)[:2]  # The base does not move.

        load = np.zeros(8)
        load[1] = -2 * mean_pressure * np.exp(-((k * ICE_WIDTH / 2) ** 2)) / (CRUST_MODULUS * k)
        factors = np.linalg.solve(system, load)
        uplift += at_surface[1] @ factors[:4] * np.cos(k * x)
    return uplift


def crust_uplift(times):
    """By time, at the probes crest, flank and far."""

    def held(time):
        return step_response(lambda s: _elastic_crust_uplift(s, np.array([0, 1e5, 3e5])), time)

    return held_and_removed(held, times, ICE_REMOVED_AT)


# The bracket, whose moduli all relax alike, so that its shape only grows by a factor.


def bracket_creep_factor(times):
    return 2.5 - 1.5 * np.exp(-0.4 * times / 100)


def bracket_beam_sag():
    """The first sag of the tip by beam theory, with the shelf clamped at the upright leg."""

    def sag_per_length(x):
        fillet = 12 - np.sqrt(12**2 - (20 - x) ** 2) if x < 20 else 0
        stiffness = 2500 * 24 * (8 + fillet) ** 3 / 12
        moment = 72 / 60 * (60 - x) ** 2 / 2
        return moment / stiffness * (60 - x)

    return quad(sag_per_length, 8, 60, points=[20])[0]


# The rebound, as a Hankel integral for an incompressible plate on an incompressible half-space.

CAP_PRESSURE = 18
CAP_RADIUS = 500
CAP_MELTS_AT = 20
ROCK_WEIGHT = 3.3 * 9.8  # density times gravity, in MPa/km


def _elastic_rebound_uplift(s, radii):
    k_step = 2e-5
    k = k_step * np.arange(0.5, 1200)
    relaxation_rate = 70e9 / 1e21 * 3.15576e10  # in 1/kyr
    ratio = 70 / 50 * s / (s + relaxation_rate)  # the mantle's shear modulus over the plate's
    h = 100 * k  # the plate's thickness, times k
    cosh = np.cosh(h)
    sinh = np.sinh(h)

    numerator = (sinh + ratio * cosh) ** 2 + (ratio**2 - 1) * h**2
    denominator = (cosh + ratio * sinh) * (sinh + ratio * cosh) + (1 - ratio**2) * h
    stiffness = 2 * 50e3 * k * numerator / denominator
    load = CAP_PRESSURE * CAP_RADIUS**2 / 2 * np.exp(-((CAP_RADIUS * k / 2) ** 2))
    return -special.j0(np.outer(radii, k)) @ (k_step * k * load / (stiffness + ROCK_WEIGHT))


def rebound_uplift(times):
    """By time, at the probes centre, flank and forebulge."""
    # The rock that the ice displaces cannot leave the box, so it lifts the whole surface.
    lift = CAP_PRESSURE / ROCK_WEIGHT * (CAP_RADIUS / 12000) ** 2

    def held(time):
        return lift + step_response(lambda s: _elastic_rebound_uplift(s, [0, 500, 1100]), time)

    return held_and_removed(held, times, CAP_MELTS_AT)


# The earthquake at its first instant, as a dislocation in an elastic half-space.

QUAKE_PROBES_X = np.array([-40, -6, 6])  # the hinterland, the hanging wall and the footwall
TIP_DEPTH = 20
# Each probe's distance along x from the fault's buried tip, over the tip's depth.
FROM_TIP = (QUAKE_PROBES_X + 20) / TIP_DEPTH
SLIP_ALONG_EACH_AXIS = 0.004 / np.sqrt(2)


def earthquake_first_motion():
    """ux and uy, each by probe."""
    angle = np.arctan(FROM_TIP) - np.sign(QUAKE_PROBES_X) * np.pi / 2
    ux = angle - (FROM_TIP + 1) / (1 + FROM_TIP**2)
    uy = angle + (FROM_TIP - 1) / (1 + FROM_TIP**2)
    return SLIP_ALONG_EACH_AXIS / np.pi * np.array([ux, uy])


def earthquake_first_stress():
    """sxx by probe. At a free surface in plane strain, it is 2μ / (1 - ν) times the slope of ux."""
    slope = 2 * FROM_TIP * (1 + FROM_TIP) / (1 + FROM_TIP**2) ** 2 / TIP_DEPTH
    return 2 * 30e3 / (1 - 0.25) * SLIP_ALONG_EACH_AXIS / np.pi * slope


# The magma chamber and the rubber mount.


def magma_uplift(times):
    """Mogi's point source, by time, at the probes summit, flank and plain.

    As the shell relaxes, the pressure passes to its outer face, and the source grows in volume.
    """
    nu = 0.25
    depth = 8
    pressure_over_mu = 20 / 1e4
    at_first = (1 - nu) * pressure_over_mu * depth / np.hypot(depth, [0, 6, 15]) ** 3

    volume_ratio = 1.5**3
    maxwell_time = 1e6 / 86400  # in days
    fading = np.exp(-times / (3 * (1 - nu) / (1 + nu) * volume_ratio * maxwell_time))
    return np.outer(fading + volume_ratio * (1 - fading), at_first)


def mount_force(frequencies):
    """The complex force on a bonded rubber disc, by Gent and Lindley's approximation."""
    shares = np.array([0.45, 0.2, 0.08, 0.04])
    relaxed = 1 / (1 + 2j * np.pi * np.outer(frequencies, [1e-3, 1e-2, 1e-1, 1]))
    mu = 0.8 * (1 - relaxed @ shares) / (1 - shares.sum())

    radius = 20
    height = 16
    shape_factor = radius / (2 * height)
    return 3 * mu * (1 + 2 * shape_factor**2) * np.pi * radius**2 * 0.1 / height
