"""Loads far narrower than a cell have their exact force and moment, wherever they stand."""

import math
from typing import NamedTuple

import numpy as np
import pytest
import ufl
from bodies import side, unstructured
from dolfinx import fem
from loads_in_space import DIMS_AND_ROLES, force_of, loaded, loaded_dim, space_in

import wg_dolfinx as wg
from wg_dolfinx.expressions.lookup import indicator

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("error::wg_dolfinx.AccuracyWarning")]


class Spot(NamedTuple):
    """A small ball. Its centre has a coordinate for each axis that the load spreads along."""

    centre: np.ndarray
    radius: float

    def offsets(self, x):
        """The position, measured from the centre."""
        return [x[i] - float(coordinate) for i, coordinate in enumerate(self.centre)]

    def squared_distance(self, x):
        return sum(offset**2 for offset in self.offsets(x))

    def bump(self, x):
        return ufl.exp(-self.squared_distance(x) / self.radius**2)

    def holds(self, x):
        return self.squared_distance(x) < self.radius**2


def random_spot(seed, dim):
    rng = np.random.default_rng(seed)
    return Spot(centre=rng.uniform(0.25, 0.75, dim), radius=10 ** rng.uniform(-4, -1.5))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("dim", "role"), DIMS_AND_ROLES)
def test_a_random_bump(dim, role, seed):
    spot = random_spot(seed, loaded_dim(dim, role))
    background = 1e-9
    space = space_in(dim, polytopes=seed == 1)

    force = force_of(space, role, lambda x, t: background + spot.bump(x))

    of_bump = (math.sqrt(math.pi) * spot.radius) ** loaded_dim(dim, role)
    assert force.total == pytest.approx(of_bump + background, rel=1e-6, abs=0)
    moment = spot.centre * of_bump + 0.5 * background
    assert force.centre * force.total == pytest.approx(moment, rel=1e-6, abs=0)


@pytest.mark.parametrize("seed", range(2, 4))
@pytest.mark.parametrize(("dim", "role"), DIMS_AND_ROLES)
def test_a_random_ball(dim, role, seed):
    ball_dim = loaded_dim(dim, role)
    ball = random_spot(seed, ball_dim)

    force = force_of(space_in(dim), role, lambda x, t: ufl.conditional(ball.holds(x), 1, 0))

    volume = (math.sqrt(math.pi) * ball.radius) ** ball_dim / math.gamma(ball_dim / 2 + 1)
    accuracy = {1: 1e-6, 2: 1e-5, 3: 3e-4}[ball_dim]
    assert force.total == pytest.approx(volume, rel=accuracy, abs=0)
    assert force.centre == pytest.approx(ball.centre, abs=1e-3 * ball.radius)


@pytest.mark.parametrize(("dim", "role"), DIMS_AND_ROLES)
def test_a_turned_box_with_a_ridge_is_exact(dim, role):
    box_dim = loaded_dim(dim, role)
    spot = random_spot(4, box_dim)
    half_side = spot.radius
    rotation, _ = np.linalg.qr(np.random.default_rng(4).normal(size=(box_dim, box_dim)))

    def ridge(x, t):
        """A hat along the box's first axis, which is cut off along the others."""
        turned = ufl.as_matrix(rotation.tolist()) * ufl.as_vector(spot.offsets(x))
        hat = ufl.max_value(0, 1 - abs(turned[0]) / half_side)
        cut_offs = [ufl.conditional(abs(turned[i]) < half_side, 1, 0) for i in range(1, box_dim)]
        return math.prod(cut_offs) * hat

    force = force_of(space_in(dim), role, ridge)
    assert force.total == pytest.approx((2 * half_side) ** box_dim / 2, rel=1e-9, abs=0)
    assert force.centre == pytest.approx(spot.centre, abs=1e-9)


@pytest.mark.parametrize(
    ("dim", "for_unit_radius", "accuracy"), [(2, math.pi / 2, 1e-7), (3, 2 * math.pi / 3, 1e-5)]
)
def test_hertz_pressure_is_undefined_outside_its_contact(dim, for_unit_radius, accuracy):
    contact = random_spot(5, dim - 1)

    def hertz(x, t):
        pressure = ufl.sqrt(1 - contact.squared_distance(x) / contact.radius**2)
        return ufl.conditional(contact.holds(x), pressure, 0)

    force = force_of(space_in(dim), "traction", hertz)
    exact = for_unit_radius * contact.radius ** (dim - 1)
    assert force.total == pytest.approx(exact, rel=accuracy, abs=0)


@pytest.mark.parametrize(("dim", "role"), DIMS_AND_ROLES)
def test_a_locator_has_its_true_extent(dim, role):
    space = space_in(dim)
    box_dim = loaded_dim(dim, role)
    box = indicator(lambda x: (np.abs(x[:box_dim] - 0.43) < 0.21).all(axis=0), space.mesh)

    force = force_of(space, role, lambda x, t: box)

    accuracy = {1: 1e-9, 2: 1e-5, 3: 3e-3}[box_dim]
    assert force.total == pytest.approx(0.42**box_dim, rel=accuracy)
    assert force.centre == pytest.approx([0.43] * box_dim, abs=1e-3)


def test_a_narrow_load_that_moves():
    def strip(x, t):
        return ufl.conditional(abs(x[0] - t) < 1e-3, ufl.exp(t), 0)

    force = force_of(space_in(3), "traction", strip, time=0.4)
    assert force.total == pytest.approx(2e-3 * math.exp(0.4), rel=1e-9)
    assert force.centre == pytest.approx([0.4, 0.5], rel=1e-9)


def test_a_function_of_a_function():
    space = space_in(2)
    T = fem.Function(fem.functionspace(space.mesh, ("P", 1)))
    T.interpolate(lambda x: x[0] + x[1])

    force = force_of(space, "body", lambda x, t: ufl.exp(-(((T - 0.5) / 0.02) ** 2)))

    # The area in which T is between s and s + ds is s × ds.
    assert force.total == pytest.approx(0.5 * 0.02 * math.sqrt(math.pi), rel=1e-6)


def test_what_cannot_be_integrated_warns():
    with pytest.warns(wg.AccuracyWarning, match="It is singular"):
        loaded(space_in(2), "traction", lambda x, t: x / abs(x[0] - 0.4))


@pytest.mark.parametrize("seed", range(3))
def test_the_reactions_balance_a_random_bump(seed):
    spot = random_spot(seed, 1)
    base = wg.Displacement(side(1, 0), 0)
    bump = wg.Pressure(side(1, 1), lambda x, t: spot.bump(x))
    material = wg.Elastic(wg.Isotropic(mu=1, lam=1))

    problem = wg.ViscoelasticProblem(unstructured(2, 3), material, [base, bump])

    exact = math.sqrt(math.pi) * spot.radius
    assert problem.reaction(side(1, 0)) == pytest.approx([0, exact], abs=1e-7 * exact)


def thin_ring(x):
    r = ufl.sqrt((x[0] - 0.41) ** 2 + (x[1] - 0.52) ** 2)
    return ufl.And(r > 0.3, r < 0.3001)


def long_strip(x):
    return (x[0] - 0.4) ** 2 < 1e-4


def comb(x):
    return ufl.sin(200 * math.pi * x[0]) > 0.5


@pytest.mark.parametrize(
    ("dim", "region", "size", "accuracy"),
    [
        (3, thin_ring, math.pi * 0.6001e-4, 1e-3),
        (3, long_strip, 0.02, 1e-5),
        (2, comb, 1 / 3, 1e-7),
    ],
)
def test_a_region_with_long_or_many_edges(dim, region, size, accuracy):
    force = force_of(space_in(dim), "traction", lambda x, t: ufl.conditional(region(x), 1, 0))
    assert force.total == pytest.approx(size, rel=accuracy)


def test_a_polynomial_that_peaks_within_a_facet():
    force = force_of(space_in(2), "traction", lambda x, t: (x[0] ** 6) ** 4)
    assert force.total == pytest.approx(1 / 25, rel=1e-12)
