"""Each operator's bounds hold its values, and a peak's bounds give it away."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from bodies import unit_box
from dolfinx import fem

from wg_dolfinx.expressions.bounds import bounds_of_steps
from wg_dolfinx.expressions.doubts import arising_doubts, largest_in_outputs, total_doubts
from wg_dolfinx.expressions.fronts import fronts_of
from wg_dolfinx.expressions.intervals import Interval
from wg_dolfinx.expressions.operators import COMPARISONS, LOGIC, OPERATIONS
from wg_dolfinx.expressions.program import Program

t = fem.Constant(unit_box(2, 1, MPI.COMM_SELF), 0.0)
# UFL builds the other operators from these.
BOUNDED = [name for name, operator in OPERATIONS.items() if operator.node]
BOX_COUNT = 200


def condition_count(name):
    """How many of an operator's first operands are conditions, rather than numbers."""
    if name in LOGIC:
        return OPERATIONS[name].arity
    return 1 if name == "where" else 0


def random_range(rng):
    """The bounds of a number in each box, of many sizes and widths."""
    low = rng.normal(size=BOX_COUNT) * 10 ** rng.uniform(-1, 1, BOX_COUNT)
    return Interval(low, low + 10 ** rng.uniform(-3, 1, BOX_COUNT))


def random_condition(rng):
    """The bounds of a condition in each box: false, true, or either."""
    low, high = np.sort(rng.integers(2, size=(2, BOX_COUNT)), axis=0).astype(float)
    return Interval(low, high)


def points_within(ranges, rng):
    """For each operand, values by point and box: at random, at the boxes' corners, and near 0."""
    corners = list(np.ndindex((2,) * len(ranges)))
    fractions = np.vstack([rng.random((600, len(ranges))), corners])  # (point, operand)

    points = []
    for bounds, fraction in zip(ranges, fractions.T, strict=True):
        spread_out = bounds.low + fraction[:, None] * bounds.width
        tiny = 1e-9 * rng.normal(size=(20, np.size(bounds.low)))
        points.append(np.vstack([spread_out, np.clip(tiny, bounds.low, bounds.high)]))
    return points


@np.errstate(all="ignore")
def assert_tight(operator, ranges, rng):
    """The bounds hold all samples, and where they are finite, samples come near them."""
    values = operator.numpy(*points_within(ranges, rng)).astype(float)
    bounds = operator.bounds(*ranges)

    slack = 1e-9 * (1 + np.abs(values))
    assert not (values < bounds.low - slack).any()
    assert not (values > bounds.high + slack).any()

    finite = np.isfinite(values).all(axis=0) & np.isfinite(bounds.width)
    assert finite.any()
    assert (bounds.width[finite] <= 1.5 * np.ptp(values[:, finite], axis=0) + 1e-9).all()


@pytest.mark.parametrize("name", BOUNDED)
def test_bounds_are_tight(name):
    rng = np.random.default_rng(0)
    operator = OPERATIONS[name]
    ranges = [random_range(rng) for _ in range(operator.arity)]
    for i in range(condition_count(name)):
        ranges[i] = random_condition(rng)
    assert_tight(operator, ranges, rng)


@pytest.mark.parametrize("power", [-3, -2, -0.5, 0, 1.5, 2, 3, 8])
def test_fixed_powers(power):
    rng = np.random.default_rng(1)
    exponent = Interval.exactly(np.float64(power))
    assert_tight(OPERATIONS["^"], [random_range(rng), exponent], rng)


@pytest.mark.parametrize("name", BOUNDED)
def test_numpy_and_ufl_agree(name):
    operator = OPERATIONS[name]
    numbers = [0.3, 0.7, 0.2][: operator.arity]
    # With t, which is 0, UFL cannot fold the operator into a number.
    operands = [t + number for number in numbers]
    for i in range(condition_count(name)):
        numbers[i] = numbers[i] > 0.5
        operands[i] = operands[i] > 0.5

    node = operator.ufl(*operands)
    assert type(node) is operator.node

    if name in COMPARISONS | LOGIC:
        node = ufl.conditional(node, 1, 0)
    in_ufl = node((), {t: 0.0})
    assert in_ufl == pytest.approx(float(operator.numpy(*numbers)))


@np.errstate(all="ignore")
def test_what_samples_could_miss_is_the_size_of_what_is_narrow():
    peak_height = 1e-3
    program = Program(ufl.sin(t) + peak_height * ufl.exp(-((1e4 * (t - 0.5)) ** 2)), t)
    # The peak lies in the first of two spans of time.
    spans = Interval(low=np.array([0.0, 1]), high=np.array([1.0, 2]))

    ranges = bounds_of_steps(program, None, spans)
    doubts = total_doubts(program, ranges, arising_doubts(program, ranges, fronts_of(program)))

    assert largest_in_outputs(program, doubts) == pytest.approx([peak_height, 0])
