"""A gap in a grid is an error where and when a load uses it, and does no harm elsewhere."""

import numpy as np
import pytest
import ufl
from loads_in_space import loaded, space_in

import wg_dolfinx as wg

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("error::wg_dolfinx.AccuracyWarning")]

GAP = np.nan


def on_top(value):
    return loaded(space_in(2), "traction", lambda x, t: ufl.as_vector([value(x, t), 0]))


def grid_of(lines, values, in_time, **options):
    """A grid in x, which may have an axis t along which it does not change."""
    if in_time:
        return wg.Grid({"t": [0, 1], "x": lines}, [values, values], **options)
    return wg.Grid({"x": lines}, values, **options)


@pytest.mark.parametrize("in_time", [False, True])
@pytest.mark.parametrize("last_line", [1, 1 - 1e-7])
def test_a_mesh_may_end_on_the_last_good_line(in_time, last_line):
    grid = grid_of([-1, 0, last_line, 2, 3], [GAP, 1, 3, GAP, 1e12], in_time)
    assert on_top(grid).total(0.5)[0] == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize("in_time", [False, True])
def test_a_gap_may_lie_where_the_load_is_off(in_time):
    grid = grid_of([0, 0.4, 1], [1, 3, GAP], in_time)
    load = on_top(lambda x, t: ufl.conditional(x[0] < 0.4, grid(x, t), 0))
    assert load.total(0.5)[0] == pytest.approx(0.8)


@pytest.mark.parametrize("in_time", [False, True])
@pytest.mark.parametrize("outside", [None, "nearest", 0])
def test_even_a_narrow_gap_is_an_error_if_it_is_used(in_time, outside):
    grid = grid_of([0, 0.6, 0.6001, 0.6002, 1], [0, 0, GAP, 0, 0], in_time, outside=outside)
    with pytest.raises(wg.InputError, match=r"It: The grid has a gap at x = 0\.6001,.* Fill"):
        on_top(grid).total(0.5)


@pytest.mark.parametrize("power", [1, 2])  # A square is integrated anew at each time.
def test_a_gap_matters_only_at_its_times(power):
    values = [[GAP, GAP], [1, 1], [3, 3], [3, GAP]]
    grid = wg.Grid({"t": [-1, 0, 0.3, 1], "x": [0, 1]}, values)
    load = on_top(lambda x, t: ufl.max_value(grid(x, t), 0) ** 2 if power == 2 else grid(x, t))

    totals = [load.total(time)[0] for time in (0, 0.15, 0.1 + 0.2)]
    assert totals == pytest.approx(np.array([1, 2, 3]) ** power)
    with pytest.raises(wg.InputError, match="gap at x = 1, t = 1,"):
        load.total(0.31)


def test_the_nearest_value_may_be_a_gap_but_a_number_outside_is_none():
    axes = {"x": [-2, -1]}
    assert on_top(wg.Grid(axes, [1, GAP], outside=5)).total(0)[0] == pytest.approx(5)
    with pytest.raises(wg.InputError, match="gap at x = -1,"):
        on_top(wg.Grid(axes, [1, GAP], outside="nearest"))
