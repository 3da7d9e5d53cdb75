"""Slip by name keeps one sense along a fault that bends, or is refused.

Where a fault is nearly a plane and cuts the body in two, one sense of slip moves a block almost
rigidly. Two senses would leave its two ends moving against each other.
"""

from mpi4py import MPI

import numpy as np
import pytest
from bodies import mapped, side, unit_box
from dolfinx import mesh as dmesh

import wg_dolfinx as wg

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("error::wg_dolfinx.AccuracyWarning")]

ROCK = wg.Elastic(wg.Isotropic(mu=1, nu=0.25), density=1)
# The fault's offsets from a plane are this small, so the block is rigid to about as much.
TINY = 1e-3
QUARTERS = np.linspace(0, 1, 5)


def profile(*offsets):
    """An offset that varies along the first axis of the fault, given at its quarters."""
    return lambda along: np.interp(along[0], QUARTERS, offsets)


def motions(dim, across, offset, **slip):
    """The displacement at two far corners of the block beyond a fault, by corner and axis.

    The fault is the middle plane of a box, across one axis, moved along it by `offset`. That is a
    function of the other coordinates, the last one first if the fault is steep.
    """
    others = [axis for axis in range(dim) if axis != across]
    others = others if across == dim - 1 else others[::-1]

    def bend(x):
        x[across] += offset(x[others]) * (1 - abs(2 * x[across] - 1))
        return x

    def on_fault(x):
        return abs(x[across] - 0.5 - offset(x[others])) < 1e-9

    mesh = mapped(unit_box(dim, 4, ghost_mode=dmesh.GhostMode.none), bend)
    conditions = [wg.Displacement(side(across, 0), 0), wg.Fault(on_fault, **slip)]
    with wg.ViscoelasticProblem(mesh, ROCK, conditions) as problem:
        values = problem.probes({"near": np.eye(dim)[across], "far": np.ones(dim)})()
    return np.array([value.displacement for value in values.values()])


@pytest.mark.mostly_thorough
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("offsets", [(0, 2, 2, 2, 4), (0, 3, 6, 5, 8), (8, 4, 1, 0, 1)], ids=str)
def test_a_fault_that_flattens_or_undulates_slips_up_its_main_dip(offsets, dim):
    rises = np.sign(offsets[-1] - offsets[0])
    offset = profile(*TINY * np.array(offsets))
    if dim == 2:
        found = motions(2, 1, offset, reverse=1)
        expected = [rises, 0]
    else:
        found = motions(3, 2, offset, reverse=1, left_lateral=2)
        expected = [rises, -2 * rises, 0]
    assert found == pytest.approx(np.array([expected] * 2), abs=0.06)


@pytest.mark.mostly_thorough
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("offsets", [(0, 2, 4, 4, 4), (0, 3, 6, 5, 8), (8, 4, 1, 0, 1)], ids=str)
def test_a_steep_fault_keeps_its_hanging_wall_where_it_is_overturned(offsets, dim):
    # If the fault leans over the far block, that is the footwall, and goes down.
    leans_over = np.sign(offsets[-1] - offsets[0])
    found = motions(dim, 0, profile(*TINY * np.array(offsets)), reverse=1)
    assert found == pytest.approx(np.array([-leans_over * np.eye(dim)[-1]] * 2), abs=0.06)


@pytest.mark.thorough
def test_a_seamount_does_not_turn_the_slip_on_a_megathrust():
    def offset(x):
        return TINY * (x[0] + np.maximum(0, 1 - 4 * np.hypot(x[0] - 0.5, x[1] - 0.5)))

    assert motions(3, 2, offset, reverse=1) == pytest.approx(np.array([[1, 0, 0]] * 2), abs=0.01)


@pytest.mark.thorough
def test_strike_slip_is_indifferent_to_the_vertical():
    found = motions(3, 0, profile(0, TINY, 2 * TINY, TINY, 0), left_lateral=1)
    assert found == pytest.approx(np.array([[0, 1, 0]] * 2), abs=1e-9)


SAG = profile(0, -TINY, -2 * TINY, -TINY, 0)
BACK_THRUST = profile(-0.3, -0.1, 0.1, 0.3, 0.15)


def bowl(x):
    return TINY * ((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2)


def plunging_trough(x):
    return TINY * ((x[0] - 0.5) ** 2 + 0.2 * x[1])


@pytest.mark.parametrize(
    ("dim", "across", "offset", "component", "where"),
    [
        (2, 1, SAG, "reverse", r"zero near \(0.[36]"),
        (2, 1, BACK_THRUST, "reverse", "zero"),
        (2, 0, SAG, "reverse", "the vertical"),
        (2, 0, BACK_THRUST, "reverse", "the vertical"),
        *[
            pytest.param(3, *case, marks=pytest.mark.thorough)
            for case in [
                (2, SAG, "left_lateral", "zero"),
                (2, bowl, "reverse", "zero"),
                (2, plunging_trough, "reverse", "zero"),
                (0, SAG, "reverse", "the vertical"),
            ]
        ],
    ],
)
def test_a_fault_with_no_clear_dip_is_refused(dim, across, offset, component, where):
    with pytest.raises(wg.InputError, match=f"dip passes through {where}.*{component}.*with side"):
        motions(dim, across, offset, **{component: 1})


@pytest.mark.parametrize("crossing", [False, True], ids=["graben", "cross"])
def test_steep_faults_that_meet_in_one_group_each_keep_their_own_dip(crossing):
    """Two normal faults, which dip by 63° towards each other, act as they do when given apart."""

    def stretched_cross():
        mesh = dmesh.create_unit_square(MPI.COMM_WORLD, 2, 2, diagonal=dmesh.DiagonalType.crossed)
        return mapped(mesh, lambda x: [x[0], 2 * x[1]])

    def limb(slope):
        return lambda x: np.isclose(x[1] - 1, slope * (x[0] - 0.5)) & (crossing | (x[1] > 0.99))

    def top_with(*places):
        conditions = [wg.Displacement(side(1, 0), 0), *(wg.Fault(on, reverse=-1) for on in places)]
        with wg.ViscoelasticProblem(stretched_cross(), ROCK, conditions) as problem:
            return problem.probes({"top": [0.4, 2]})()["top"].displacement

    together = top_with(lambda x: limb(2)(x) | limb(-2)(x))
    assert together == pytest.approx(top_with(limb(2), limb(-2)))
    assert together[1] < -0.5


@pytest.mark.parametrize("plane", ["strain", "stress"])
@pytest.mark.parametrize("degrees", [0, 90, 200])
def test_left_lateral_slip_in_a_map_moves_the_far_side_to_the_left(degrees, plane):
    ahead = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    left = np.array([-ahead[1], ahead[0]])
    mesh = mapped(unit_box(2, 2), lambda x: np.outer(ahead, x[0]) + np.outer(left, x[1]))
    conditions = [
        wg.Displacement(lambda x: ahead @ x[:2] < 1e-9, 0),
        wg.Fault(lambda x: np.isclose(ahead @ x[:2], 0.5), left_lateral=2, opening=1),
    ]
    with wg.ViscoelasticProblem(mesh, ROCK, conditions, plane=plane) as problem:
        far = problem.probes({"far": 0.9 * ahead + 0.3 * left})()["far"]
    assert far.displacement == pytest.approx(2 * left + ahead)


def test_a_section_is_not_taken_for_a_map():
    conditions = [wg.Displacement(side(1, 0), 0), wg.Fault(side(0, 0.5), left_lateral=1)]
    with pytest.raises(wg.InputError, match="cannot twist"):
        wg.ViscoelasticProblem(unit_box(2, 2), ROCK, conditions, plane="axisymmetric")
    with pytest.raises(wg.InputError, match="map, but buoyancy"):
        wg.ViscoelasticProblem(unit_box(2, 2), ROCK, [*conditions, wg.Buoyancy([0, -0.1])])
