"""Each operator's bounds hold its values, and a peak's bounds give it away."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from bodies import unit_box
from dolfinx import fem

from wg_dolfinx.expressions.bounds import enclose
from wg_dolfinx.expressions.doubts import largest_in_outputs, propagate, unresolved
from wg_dolfinx.expressions.fronts import fronts_of
from wg_dolfinx.expressions.intervals import Interval
from wg_dolfinx.expressions.operators import COMPARISONS, LOGIC, OPERATIONS
from wg_dolfinx.expressions.program import Program

t = fem.Constant(unit_box(2, 1, MPI.COMM_SELF), 0.0)
BOUNDED = [name for name, meaning in OPERATIONS.items() if meaning.node]


def assert_tight(meaning, boxes, rng):
    """The bounds hold all samples, and where they are finite, samples come near them."""
    shares = np.vstack([rng.random((600, len(boxes))), [*np.ndindex((2,) * len(boxes))]])
    points = []
    for box, share in zip(boxes, shares.T, strict=True):
        near_zero = np.clip(1e-9 * rng.normal(size=(20, np.size(box.low))), *box)
        points.append(np.vstack([box.low + share[:, None] * box.width, near_zero]))
    with np.errstate(all="ignore"):
        values, bounds = 1.0 * meaning.numpy(*points), meaning.bounds(*boxes)
        slack = 1e-9 * (1 + np.abs(values))
        assert not ((values < bounds.low - slack) | (values > bounds.high + slack)).any()
        finite = np.isfinite(values).all(axis=0) & np.isfinite(bounds.width)
        assert finite.any()
        assert (bounds.width[finite] <= 1.5 * np.ptp(values[:, finite], axis=0) + 1e-9).all()


def random_box(rng):
    low = rng.normal(size=200) * 10 ** rng.uniform(-1, 1, 200)
    return Interval(low, low + 10 ** rng.uniform(-3, 1, 200))


@pytest.mark.parametrize("name", BOUNDED)
def test_bounds_are_tight(name):
    rng, meaning = np.random.default_rng(0), OPERATIONS[name]
    boxes = [random_box(rng) for _ in range(meaning.arity)]
    for i in range(meaning.arity if name in LOGIC else name == "where"):
        boxes[i] = Interval(*np.sort(rng.integers(2, size=(2, 200)), axis=0).astype(float))
    assert_tight(meaning, boxes, rng)


@pytest.mark.parametrize("power", [-3, -2, -0.5, 0, 1.5, 2, 3, 8])
def test_fixed_powers(power):
    rng = np.random.default_rng(1)
    assert_tight(OPERATIONS["^"], [random_box(rng), Interval(*np.float64([power, power]))], rng)


@pytest.mark.parametrize("name", BOUNDED)
def test_numpy_and_ufl_agree(name):
    meaning, numbers = OPERATIONS[name], [0.3, 0.7, 0.2]
    operands = [t + number for number in numbers]
    for i in range(meaning.arity if name in LOGIC else name == "where"):
        operands[i], numbers[i] = operands[i] > 0.5, numbers[i] > 0.5
    node = meaning.ufl(*operands[: meaning.arity])
    assert type(node) is meaning.node
    if name in COMPARISONS | LOGIC:
        node = ufl.conditional(node, 1, 0)
    assert node((), {t: 0.0}) == pytest.approx(float(meaning.numpy(*numbers[: meaning.arity])))


@np.errstate(all="ignore")
def test_the_doubt_is_the_size_of_what_is_narrow():
    program = Program(ufl.sin(t) + 1e-3 * ufl.exp(-((1e4 * (t - 0.5)) ** 2)), t)
    ranges = enclose(program, None, Interval(np.array([0.0, 1]), np.array([1.0, 2])))
    doubts = propagate(program, ranges, unresolved(program, ranges, fronts_of(program)))
    assert largest_in_outputs(program, doubts) == pytest.approx([1e-3, 0])
