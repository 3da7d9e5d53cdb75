"""Faults: rigid blocks, a smooth slip with a closed form, cycles, and bad input."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from bodies import mapped, side, unit_box
from dolfinx import mesh as dmesh

import wg_dolfinx as wg

pytestmark = pytest.mark.filterwarnings("error::wg_dolfinx.AccuracyWarning")

SPRING = wg.Isotropic(mu=1, nu=0.25)
ROCK = wg.Elastic(SPRING)
MAXWELL = wg.Maxwell(SPRING, relaxes="shear", relaxation_time=1)


def displacement_at(problem, point):
    return problem.probes({"point": point})()["point"].displacement


def unit(vector):
    return np.array(vector) / np.linalg.norm(vector)


@pytest.mark.parallel
@pytest.mark.parametrize("seed", range(4))
def test_named_slip_moves_a_hanging_wall_as_geologists_say(seed):
    """A box is sheared so that its middle plane, the fault, has a random slope."""
    random = np.random.default_rng(seed)
    slope = random.normal(size=2)
    reverse, left_lateral, opening = random.normal(size=3)
    mesh = unit_box(3, 2, ghost_mode=list(dmesh.GhostMode)[seed % 2])
    mapped(mesh, lambda x: (x[0], x[1], x[2] + slope @ x[:2]))

    def plane(height):
        return lambda x: abs(x[2] - slope @ x[:2] - height) < 1e-9

    def point(height):
        return [0.3, 0.4, height + slope @ [0.3, 0.4]]

    up_dip = unit([slope[0], slope[1], slope @ slope])
    normal = unit([-slope[0], -slope[1], 1])
    # From the footwall one looks down the dip. The left hand is a quarter turn anticlockwise.
    to_the_left = unit([slope[1], -slope[0], 0])
    slip = reverse * up_dip + left_lateral * to_the_left + opening * normal

    fault = wg.Fault(plane(0.5), reverse=reverse, left_lateral=left_lateral, opening=opening)
    with wg.ViscoelasticProblem(mesh, ROCK, [wg.Displacement(plane(0), 0), fault]) as problem:
        assert displacement_at(problem, point(0.51)) == pytest.approx(slip)
        assert displacement_at(problem, point(0.49)) == pytest.approx([0, 0, 0], abs=1e-9)
        assert problem.reaction(plane(0)) == pytest.approx([0, 0, 0], abs=1e-9)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("polygons", [False, True])
def test_crossing_faults_add_up(polygons, solver):
    """The lower left quarter is held. At t = 2 the upper right one has moved by all three slips."""
    mesh = wg.box_mesh(MPI.COMM_WORLD, [[0, 0], [1, 1]], 4) if polygons else unit_box(2, 4)
    conditions = [
        wg.Displacement(lambda x: (x[1] < 1e-9) & (x[0] < 0.5 + 1e-9), 0),
        wg.Fault(side(1, 0.5), [-1, 0], side=[0, -1]),
        wg.Fault(side(0, 0.5), lambda x, t: [0, t**2], side=[1, 0.3]),
        wg.Fault(side(0, 0.5), opening=0.5, amplitude=[[0, 0], [4, 2]]),
    ]
    solid = wg.Maxwell(wg.Isotropic(mu=1, nu=0.5), relaxes="shear", relaxation_time=1)
    with wg.ViscoelasticProblem(mesh, solid, conditions, solver=solver) as problem:
        problem.advance(2, dt=1)
        assert displacement_at(problem, [0.9, 0.8]) == pytest.approx([1.5, 4], abs=1e-5)


def test_a_ring_fault_drops_a_piston():
    conditions = [wg.Displacement(side(0, 1), 0), wg.Fault(side(0, 0.5), [0, -1], side=[-1, 0])]
    with wg.ViscoelasticProblem(unit_box(2, 2), ROCK, conditions, plane="axisymmetric") as problem:
        assert displacement_at(problem, [0.1, 0.7]) == pytest.approx([0, -1], abs=1e-9)


@pytest.mark.parametrize("degree", [1, 2])
def test_smooth_slip_converges_at_full_order(degree):
    """The exact field is that of a slip sin πx in the whole plane, with κ = 3 - 4ν = 2."""

    def error(M):
        mesh = unit_box(2, M)
        x, y = ufl.SpatialCoordinate(mesh)
        distance = np.pi * abs(y - 0.5)
        along = ufl.sign(y - 0.5) * (1 - 2 * distance / 3) * ufl.sin(np.pi * x)
        across = -(1 + 2 * distance) / 3 * ufl.cos(np.pi * x)
        exact = ufl.exp(-distance) / 2 * ufl.as_vector([along, across])
        conditions = [
            wg.Displacement(None, exact),
            wg.Fault(side(1, 0.5), [ufl.sin(np.pi * x), 0], side=[0, 1]),
        ]
        with wg.ViscoelasticProblem(mesh, ROCK, conditions, degree=degree) as problem:
            return wg.l2_norm(problem.displacement - exact, mesh, 10)

    assert np.log2(error(16) / error(32)) > degree + 1.8


@pytest.mark.parametrize("how", [{"dt": 0.002}, {"tolerance": 1e-7}], ids=str)
def test_earthquake_cycles_relax_resume_and_balance_their_energy(how):
    """Between held plates each slip adds a uniform shear stress, which decays."""
    stairs = [[0, 1], [0.5, 1], [0.5, 2], [1, 2], [1, 3]]  # A unit slip at t = 0, 0.5 and 1.
    conditions = [
        wg.Displacement(lambda x: abs(x[1] - 0.5) > 0.499, 0),
        wg.Displacement(lambda x: abs(x[0] - 0.5) > 0.499, y=0),
        wg.Fault(side(1, 0.5), [1, 0], side=[0, 1], amplitude=stairs),
    ]
    first = wg.ViscoelasticProblem(unit_box(2, 2), MAXWELL, conditions)
    second = wg.ViscoelasticProblem(unit_box(2, 2), MAXWELL, conditions)
    with first, second:
        first.advance(0.5, **how)
        second.restore(first.state())
        second.advance(1.2, **how)

        shear = -np.exp(-1.2) - np.exp(-0.7) - np.exp(-0.2)
        within = how.get("dt", 1e-6)  # Fixed steps are of first order.
        assert second.reaction(side(1, 1))[0] == pytest.approx(shear, rel=within)
        assert second.energy.stored == pytest.approx(shear**2 / 2, rel=2 * within)
        assert abs(second.energy.imbalance) < 1e-6 * second.energy.work


@pytest.mark.parametrize(
    ("on", "slip", "message"),
    [
        (side(1, 0.3), {"opening": 1}, "no whole facet inside"),
        (side(1, 1), {"opening": 1}, "no whole facet inside"),
        (None, {"opening": 1}, "on the boundary"),
        (side(1, 0.5), {"slip": [1, 0], "side": [1, 0]}, "side lies in the fault"),
        (side(1, 0.5), {"slip": [1, 0]}, "needs side"),
        (side(1, 0.5), {"reverse": 1, "side": [0, 1]}, "needs no side"),
        (side(1, 0.5), {"reverse": 1}, "flat"),
        (side(0, 0.5), {"reverse": 1}, "vertical"),
        (side(0, 0.5), {"left_lateral": 1, "reverse": 1}, "section, .* map"),
        (side(0, 0.5), {}, "either"),
    ],
)
def test_a_bad_fault_is_refused(on, slip, message):
    with pytest.raises(wg.InputError, match=message):
        conditions = [wg.Displacement(side(1, 0), 0), wg.Fault(on, **slip)]
        wg.ViscoelasticProblem(unit_box(2, 2), ROCK, conditions)


def test_the_dashpot_stabiliser_is_refused():
    conditions = [wg.Displacement(side(1, 0), 0), wg.Fault(side(1, 0.5), opening=1)]
    with pytest.raises(wg.InputError, match="matched"):
        wg.ViscoelasticProblem(unit_box(2, 2), MAXWELL, conditions, stabiliser="diameter")


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_a_fault_ends_within_facets_by_its_slip_and_not_by_its_place(dim):
    mesh = unit_box(dim, 4)
    base = wg.Displacement(side(1, 0), 0)

    # A place that ends within a facet loses that facet.
    short = wg.Fault(lambda x: np.isclose(x[0], 0.5) & (x[1] > 0.375), opening=1)
    with pytest.warns(wg.AccuracyWarning, match=r"only partly.* from about 0\.6[23]\d* to 0\.5\."):
        wg.ViscoelasticProblem(mesh, ROCK, [base, short]).close()

    # A slip that ends within a facet keeps its true integral.
    fault = wg.Fault(side(0, 0.5), opening=lambda x, t: ufl.conditional(x[1] > 0.4, 1, 0))
    with wg.ViscoelasticProblem(mesh, ROCK, [base, fault]) as problem:
        assert problem.overview().loads[0].total[-1] == pytest.approx(0.6, rel=1e-6)
