"""Springs on the boundary, against bars and blocks that are solved by hand."""

from mpi4py import MPI

import numpy as np
import pytest
from bodies import circle, mapped, ring, rollers, side, unit_box, unstructured

import wg_dolfinx as wg

pytestmark = pytest.mark.filterwarnings("error::wg_dolfinx.AccuracyWarning")

ELASTICITY = wg.Isotropic(E=6, nu=0)
SOLID = wg.Elastic(ELASTICITY)


def probe(problem, point):
    return problem.probes({"p": point})()["p"]


@pytest.mark.parametrize(
    ("dim", "plane", "solver", "polytopes"),
    [
        (2, "strain", "direct", False),
        pytest.param(2, "strain", "direct", True, marks=pytest.mark.parallel),
        (2, "axisymmetric", "iterative", False),
        (3, None, "iterative", False),
    ],
)
def test_a_spring_takes_the_load_from_a_bar_that_relaxes(dim, plane, solver, polytopes):
    """A bar with E = 6 and a spring with k = 2 share a pressure of 8.

    At first the bar has 6 of it. That decays in (E + k) / k = 4 relaxation times.
    """
    if polytopes:
        mesh = wg.box_mesh(MPI.COMM_WORLD, [[0, 0], [1, 1]], [2, 2])
    else:
        mesh = unstructured(dim, 2)
    bar = wg.Maxwell(ELASTICITY, relaxes="all", relaxation_time=1)
    top = side(1, 1)
    conditions = [*rollers(dim), wg.Spring(top, normal=2), wg.Pressure(top, 8)]
    problem = wg.ViscoelasticProblem(mesh, bar, conditions, plane=plane, solver=solver)
    area = np.pi if plane == "axisymmetric" else 1

    for time in problem.march([0, 1, 10], tolerance=1e-6):
        stress = 6 * np.exp(-time / 4)
        sunk = (8 - stress) / 2
        on_top = probe(problem, [0.3, 1, 0.4][:dim])
        assert on_top.displacement[1] == pytest.approx(-sunk, rel=1e-5)
        assert problem.reaction(top)[1] == pytest.approx(2 * sunk * area, rel=1e-5)
        assert problem.reaction(None)[1] == pytest.approx(8 * area, rel=1e-6)
        assert problem.energy.stored == pytest.approx((stress**2 / 12 + sunk**2) * area, rel=1e-5)
        # The pressure rises with the first, elastic sinking of 1, so that does only half the work.
        assert problem.energy.work == pytest.approx((8 * sunk - 4) * area, rel=1e-5)
        assert abs(problem.energy.imbalance) < 1e-5 * problem.energy.work


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("stiffness", [1e-4, 1e9])
def test_springs_alone_hold_a_body(stiffness, solver):
    conditions = [wg.Spring(side(1, 0), stiffness), wg.Pressure(side(1, 1), 3)]
    problem = wg.ViscoelasticProblem(unstructured(2, 3), SOLID, conditions, solver=solver)
    on_top = probe(problem, [0.3, 1])
    # The springs give way by p / k, and the block shortens by p / E.
    assert on_top.displacement[1] == pytest.approx(-3 / stiffness - 0.5, rel=1e-6)
    assert on_top.stress[1, 1] == pytest.approx(-3, rel=1e-5)


def test_a_stiffness_may_vary_along_a_slanted_side():
    """The pressure is 0.1 times the stiffness everywhere, so the block moves rigidly by 0.1."""
    cos = np.cos(0.4)
    sin = np.sin(0.4)
    mesh = mapped(unit_box(2, 2), lambda x: np.array([[cos, -sin], [sin, cos]]) @ x)

    def base(x):
        return abs(cos * x[1] - sin * x[0]) < 1e-9

    bed = wg.Spring(base, normal=lambda x: 1 + x[0] ** 2)
    conditions = [bed, wg.Pressure(base, lambda x, t: 0.1 * (1 + x[0] ** 2))]
    with pytest.raises(wg.InputError, match=r"translation along \(0.9211, 0.3894\)"):
        wg.ViscoelasticProblem(mesh, SOLID, conditions)

    problem = wg.ViscoelasticProblem(mesh, SOLID, conditions, rigid_motions="remove")
    assert probe(problem, [0.2, 0.7]).displacement == pytest.approx([-0.1 * sin, 0.1 * cos])


def turned_ring(material, stiffness):
    """A ring that is turned by its inner rim, in a bed of normal springs.

    A true circle would turn freely. The flat facets of the mesh tilt in the bed, which brakes it.
    """
    turn = wg.Velocity(circle(1), lambda x, t: [-1e-3 * x[1], 1e-3 * x[0]])
    bed = wg.Spring(circle(2), normal=stiffness)
    return wg.ViscoelasticProblem(ring(24), material, [turn, bed])


def lag(problem):
    """The fraction by which the outside of a `turned_ring` falls behind a rigid turn."""
    rigid = 1.9e-3 * problem.time
    return 1 - probe(problem, [1.9, 0]).displacement[1] / rigid


@pytest.mark.parallel
def test_a_normal_spring_warns_if_it_brakes_a_ring():
    soft = turned_ring(SOLID, 2)
    stiff = turned_ring(SOLID, 200)
    soft.step(1)
    with pytest.warns(wg.AccuracyWarning, match="brakes") as seen:
        stiff.advance(3, dt=1)
    assert len(seen) == 1
    assert 0 < lag(soft) < 0.02
    assert lag(stiff) > 0.1


@pytest.mark.parametrize("how", ["step", "tolerance", "check"])
def test_a_normal_spring_warns_once_the_ring_has_relaxed(how):
    problem = turned_ring(wg.Maxwell(ELASTICITY, relaxes="shear", relaxation_time=10), 2)
    problem.step(1)
    with pytest.warns(wg.AccuracyWarning, match="brakes"):
        if how == "check":
            problem.check_loads([1e4])
        elif how == "step":
            problem.advance(1e4, dt=1e3)
        else:
            problem.advance(1e4, tolerance=1e-3)
    if how != "check":
        assert lag(problem) > 0.1


def test_a_spring_on_a_moved_support_adds_nothing_to_the_reaction():
    conditions = [*rollers(2), wg.Spring(side(1, 1), 5), wg.Displacement(side(1, 1), y=0.5)]
    problem = wg.ViscoelasticProblem(unit_box(2, 2), SOLID, conditions)
    assert problem.reaction(side(1, 1)) == pytest.approx([0, 3], abs=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"value": lambda x: x[0] - 0.5}, "must be positive"),
        ({"z": 1}, "no z component"),
        ({"value": 1, "x": 1}, "either one stiffness"),
        ({"value": 1, "amplitude": [[0, 1]]}, "no amplitude"),
    ],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises(wg.InputError, match=message):
        wg.ViscoelasticProblem(unit_box(2, 2), SOLID, wg.Spring(side(1, 0), **options))
