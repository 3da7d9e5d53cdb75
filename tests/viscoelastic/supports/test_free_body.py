"""Bodies whose rigid motions are removed."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from bodies import from_cells, mapped, side, unit_box, unstructured
from dolfinx import fem

import wg_dolfinx as wg

pytestmark = pytest.mark.filterwarnings("error::wg_dolfinx.AccuracyWarning")
SOLID = wg.Elastic(wg.Isotropic(E=200, nu=0.25))
FLUID = wg.Maxwell(wg.Isotropic(E=200, nu=0.25), relaxes="all", relaxation_time=2)


def free(mesh, conditions, material=SOLID, **options):
    """A problem whose rigid motions are removed."""
    return wg.ViscoelasticProblem(mesh, material, conditions, rigid_motions="remove", **options)


def at(problem, point):
    """The present state at a point."""
    return problem.probes({"p": point})()["p"]


def pulled(dim):
    """The tractions that pull a unit box apart along x, with a stress of 2."""
    pull = 2 * np.eye(dim)[0]
    return [wg.Traction(side(0, 0), -pull), wg.Traction(side(0, 1), pull)]


@pytest.mark.parametrize(
    ("dim", "solver", "stepping"),
    [
        pytest.param(2, "direct", {"dt": 2}, marks=pytest.mark.parallel),
        (2, "direct", {"tolerance": 1e-7}),
        (2, "iterative", {"tolerance": 1e-6}),
        (3, "iterative", {"dt": 2}),
    ],
)
def test_a_pulled_bar_creeps_about_its_centre(dim, solver, stepping):
    plane = "stress" if dim == 2 else None
    problem = free(unstructured(dim, 2), pulled(dim), FLUID, plane=plane, solver=solver)
    problem.advance(4, **stepping)

    # The elastic strain is 0.01, and two relaxation times add twice as much. The point that is
    # probed lies 0.4 from the centre along each axis.
    strains = 0.03 * np.array([1, -0.25, -0.25])[:dim]
    state = at(problem, [0.9] * dim)
    assert state.displacement == pytest.approx(0.4 * strains, rel=1e-5)
    assert state.velocity == pytest.approx(0.4 * strains / 6, rel=1e-4)
    assert abs(problem.energy.imbalance) < 1e-5 * problem.energy.work


@pytest.mark.parametrize("seed", range(2))
def test_the_mean_motions_vanish_and_the_stress_is_that_of_a_held_body(seed):
    random = np.random.default_rng(seed)
    left = np.array([0, random.uniform()])
    top = np.array([random.uniform(), 1])
    pair = [wg.Force(wg.Point(left), left - top), wg.Force(wg.Point(top), top - left)]
    mesh = wg.voronoi_mesh(MPI.COMM_WORLD, [[0, 0], [1, 1]], 9) if seed else unstructured(2, 3)
    problem = free(mesh, pair)

    u = problem.displacement
    x = ufl.SpatialCoordinate(u.function_space.mesh)
    for motion in ([1, 0], [0, 1], [-x[1], x[0]]):
        mean = fem.assemble_scalar(fem.form(ufl.dot(u, ufl.as_vector(motion)) * ufl.dx))
        assert abs(mean) < 1e-13

    pins = [wg.Displacement(wg.Point([0.01, 0]), 0), wg.Displacement(wg.Point([0.99, 0]), y=0)]
    held = wg.ViscoelasticProblem(mesh, SOLID, pair + pins)
    assert problem.stress.x.array == pytest.approx(held.stress.x.array, abs=1e-8)


def test_only_the_motions_that_nothing_stops_are_removed():
    rubber = wg.Elastic(wg.Isotropic(E=3, nu=0.5))
    conditions = [wg.Displacement(side(1, 0), y=0.1), wg.Force(side(1, 1), [0, -1])]
    problem = free(unstructured(2, 3), conditions, rubber)
    assert at(problem, [1, 1]).displacement == pytest.approx([0.125, 0.1 - 0.25])
    assert problem.reaction(None) == pytest.approx([0, 1], abs=1e-9)


def test_a_weight_may_be_balanced_by_a_traction():
    conditions = [wg.BodyForce([0, -3]), wg.Force(side(1, 0), [0, 3])]
    problem = free(unstructured(2, 3), conditions)
    assert at(problem, [0.3, 0.4]).stress[1, 1] == pytest.approx(-1.8)


@pytest.mark.parallel
def test_each_piece_of_a_mesh_is_centred_on_its_own():
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    shifted_square = square + np.array([2, 0])
    cells = np.array([[0, 1, 2], [0, 2, 3]])
    mesh = from_cells(np.vstack([square, shifted_square]), np.vstack([cells, cells + 4]))

    problem = free(mesh, wg.Pressure(None, 8), plane="stress")
    for corner in ([1, 1], [3, 1]):
        assert at(problem, corner).displacement == pytest.approx([-0.015, -0.015])
    with pytest.raises(wg.InputError, match=r"piece of the mesh around \(2.5, 0.5\)"):
        free(mesh, wg.Force(side(0, 3), [-1, 0])).step(1)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("loads", "message"),
    [
        ([wg.BodyForce([0, -3])], "t = 0: a net force of -12 drives the translation along y"),
        (
            [wg.Force(side(0, 0), [0, -1]), wg.Force(side(0, 2), [0, 1])],
            r"a net moment of 2 drives the rotation about the point \(1, 1\)",
        ),
        ([wg.Force(side(0, 0), [1, 0], amplitude=[[1, 0], [2, 1]])], "t = 2: a net force of 1 "),
    ],
)
def test_loads_out_of_balance_are_refused_with_their_resultant(loads, message):
    with pytest.raises(wg.InputError, match=message):
        free(mapped(unit_box(2, 2), lambda x: 2 * x), loads).advance(2, dt=1)


@pytest.mark.parametrize("material", [SOLID, FLUID])
def test_a_brief_imbalance_between_outputs_is_refused(material):
    blow = wg.Force(side(0, 0), [1, 0], amplitude=[[1, 0], [1.1, 1], [1.2, 0]])
    with pytest.raises(wg.InputError, match="not balanced"):
        free(unit_box(2, 2), [*pulled(2), blow], material).advance(5, tolerance=1e-5)


def test_loads_that_were_rounded_get_a_warning_and_leave_no_mark_of_a_pin():
    loads = [wg.Force(side(0, 0), [-2, 0]), wg.Force(side(0, 1), [2.001, 0])]
    with pytest.warns(wg.AccuracyWarning, match="net force of 0.001"):
        stress = at(free(unstructured(2, 3), loads), [0.25, 0.1]).stress
    assert stress[0, 0] == pytest.approx(2.00025, abs=1e-9)


def test_a_restored_free_body_goes_on_alike():
    first = free(unit_box(2, 2), pulled(2), FLUID, plane="stress")
    second = free(unit_box(2, 2), pulled(2), FLUID, plane="stress")
    first.advance(2, tolerance=1e-7)
    second.restore(first.state())
    second.advance(4, tolerance=1e-7)
    assert at(second, [1, 0.5]).displacement == pytest.approx([0.015, 0], abs=1e-8)
