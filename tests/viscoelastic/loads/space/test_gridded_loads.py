"""A load that is a grid is integrated exactly, and is linear between the grid's times."""

import numpy as np
import pytest
import ufl
from loads_in_space import DIMS_AND_ROLES, loaded, loaded_dim, space_in
from scipy.integrate import trapezoid

import wg_dolfinx as wg

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("error::wg_dolfinx.AccuracyWarning")]


@pytest.mark.parametrize(("dim", "role"), DIMS_AND_ROLES)
def test_a_rough_grid_in_time_is_exact_and_predictable(dim, role):
    rng = np.random.default_rng(6)
    grid_dim = loaded_dim(dim, role)
    inner_lines = 30 // grid_dim**2
    in_space = {axis: np.sort([0, 1, *rng.random(inner_lines)]) for axis in "xyz"[:grid_dim]}
    times = np.arange(200.0)
    axes = {**in_space, "t": times}
    values = rng.random([len(lines) for lines in axes.values()])
    grid = wg.Grid(axes, values)

    # The trapezoidal rule is exact for a grid.
    totals = values
    for lines in in_space.values():
        totals = trapezoid(totals, lines, axis=0)

    load = loaded(space_in(dim), role, lambda x, t: ufl.as_vector([grid(x, t)] * dim))
    assert load.loading.is_linear_between_breaks
    assert load.loading.breaks.next_stop(17.5, 100) == 18
    for time in (0, 17.3, 199):
        exact = np.interp(time, times, totals)
        assert load.total(time) == pytest.approx([exact] * dim, rel=1e-9)
    with pytest.raises(wg.InputError, match=r"It: The grid does not cover the point t = 200"):
        load.loading.sample(200)


def test_slices_of_one_pattern_are_one_term_and_a_number_holds_outside():
    pattern = [1, 3, 1]  # Its integral over x is 1.
    factors = [0, 1, -2, 0.3]
    values = 5 + np.outer(pattern, factors)
    grid = wg.Grid({"x": [0.2, 0.4, 0.7], "t": [1, 2, 3, 4]}, values, outside=5)

    load = loaded(space_in(2), "body", lambda x, t: grid(x, t / 10))

    # One term is the pattern, and the other is the constant 5.
    assert len(load.loading.terms) == 2
    assert load.loading.is_linear_between_breaks
    forces = [load.total(time)[0] for time in (0, 25, 40, 41)]
    assert forces == pytest.approx([5, 4.5, 5.3, 5], rel=1e-6)


def test_a_grid_must_cover_its_place():
    grid = wg.Grid({"x": [0, 0.99]}, [1, 2], name="ice")
    with pytest.raises(wg.InputError, match=r"It: The grid 'ice' does not cover .* x = 0\.99"):
        loaded(space_in(2), "traction", lambda x, t: grid(x) * x)
