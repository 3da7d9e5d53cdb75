"""A support at a point is one constraint for each direction, against statics and identities."""

from mpi4py import MPI

import numpy as np
import pytest
from bodies import circle, from_cells, ring, side, unit_box, unstructured
from dolfinx import fem

import wg_dolfinx as wg

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("error::wg_dolfinx.AccuracyWarning")]
ELASTICITY = wg.Isotropic(E=200, nu=0.25)
SOLID = wg.Elastic(ELASTICITY)
RUBBER = wg.Elastic(wg.Isotropic(E=200, nu=0.5))
WAX = wg.Maxwell(ELASTICITY, relaxes="shear", relaxation_time=1)
SALT = wg.Elastic(ELASTICITY, power_law=wg.PowerLaw(rate=0.005, stress=1, exponent=3))
THOROUGH = pytest.mark.thorough


def moved(problem, point):
    return problem.probes({"p": point})()["p"].displacement


def hold(point, *value, **components):
    return wg.Displacement(wg.Point(point), *value, **components)


def mesh_of(kind):
    if kind == "polygons":
        return wg.voronoi_mesh(MPI.COMM_WORLD, [[0, 0], [1, 1]], 7)
    if kind == "polyhedra":
        return wg.voronoi_mesh(MPI.COMM_WORLD, [[0, 0, 0], [1, 1, 1]], 4)
    return unstructured(2, 3) if kind == "triangles" else unstructured(3, 2)


def random_point(random, mesh):
    """A vertex, a point of the boundary or any point, the same on all ranks."""
    dim = mesh.geometry.dim
    point = random.uniform(size=dim)
    kind = random.integers(3)
    if kind == 0:
        vertices = np.concatenate(mesh.comm.allgather(mesh.geometry.x[:, :dim]))
        return vertices[np.linalg.norm(vertices - point, axis=1).argmin()]
    if kind == 1:
        point[random.integers(dim)] = random.integers(2)
    return point


def determinate_supports(random, mesh):
    """As many held components as there are rigid motions, which they stop well."""
    dim = mesh.geometry.dim
    while True:
        axes = random.integers(dim, size=3 * dim - 3)
        points = [random_point(random, mesh) for _ in axes]
        points[1] = points[0]
        forces = np.eye(3)[axes]
        moments = np.cross(np.pad(points, ((0, 0), (0, 3 - dim))), forces)
        if np.linalg.svd(np.hstack([forces, moments]))[1].min() > 0.1:
            return list(zip(points, axes, random.normal(scale=0.01, size=len(axes)), strict=True))


@pytest.mark.parametrize(
    ("kind", "material", "solver"),
    [
        ("triangles", SOLID, "direct"),
        pytest.param("triangles", RUBBER, "direct", marks=THOROUGH),
        pytest.param("triangles", RUBBER, "iterative", marks=THOROUGH),
        pytest.param("polygons", SOLID, "direct", marks=THOROUGH),
        pytest.param("tetrahedra", SOLID, "iterative", marks=THOROUGH),
        pytest.param("polyhedra", SOLID, "direct", marks=pytest.mark.slow),
    ],
)
def test_determinate_points_give_the_stress_of_the_free_body(kind, material, solver):
    random = np.random.default_rng(5)
    mesh = mesh_of(kind)
    dim = 2 if kind in ("triangles", "polygons") else 3
    # Two opposite forces along one line are in balance, and bend the body.
    first, second = random.uniform(size=(2, dim))
    loads = [wg.Force(wg.Point(first), first - second), wg.Force(wg.Point(second), second - first)]
    free = wg.ViscoelasticProblem(mesh, material, loads, rigid_motions="remove")
    simplices = free.displacement.function_space.mesh

    for _ in range(3):
        supports = determinate_supports(random, simplices)
        held = [hold(point, **{"xyz"[axis]: value}) for point, axis, value in supports]
        problem = wg.ViscoelasticProblem(mesh, material, loads + held, solver=solver)
        error = 1e-9 if solver == "direct" else 1e-5
        assert problem.stress.x.array == pytest.approx(free.stress.x.array, abs=100 * error)
        for point, axis, value in supports:
            assert moved(problem, point)[axis] == pytest.approx(value, abs=1e-9)
            assert problem.reaction(wg.Point(point)) == pytest.approx(0, abs=error)


@pytest.mark.parametrize(
    ("material", "options"),
    [
        (WAX, {}),
        pytest.param(RUBBER, {"solver": "iterative"}, marks=THOROUGH),
        pytest.param(SALT, {}, marks=THOROUGH),
        pytest.param(WAX, {"plane": "axisymmetric"}, marks=THOROUGH),
    ],
)
def test_a_redundant_point_equals_a_force_of_its_reaction(material, options):
    mesh = unstructured(2, 3)
    point = wg.Point([0.45, 0.7])
    base = [hold([0.1, 0], [0, 0]), hold([1, 0], y=0), wg.BodyForce([0, -1])]
    prop = wg.Displacement(point, [0.01, 0.02], amplitude=[[0, 0], [1, 1]])
    held = wg.ViscoelasticProblem(mesh, material, [*base, prop], **options)

    size = fem.Constant(mesh, held.reaction(point))
    pushed = wg.ViscoelasticProblem(mesh, material, [*base, wg.Force(point, size)], **options)
    pushed.reaction(None)
    held.step(0.5)
    size.value = held.reaction(point)
    assert moved(held, [0.45, 0.7]) == pytest.approx([0.005, 0.01])
    # An elastic jump and a step of backward Euler lead where that step alone does.
    pushed.step(0.5)
    assert pushed.displacement.x.array == pytest.approx(held.displacement.x.array, abs=1e-6)


@THOROUGH
@pytest.mark.parametrize("kind", [wg.Displacement, wg.Velocity])
def test_a_point_that_moves_in_time_meets_the_relaxing_force(kind):
    mesh = unstructured(2, 3)
    point = wg.Point([0.45, 1])
    base = [hold([0, 0], [0, 0]), hold([1, 0], y=0)]
    elastic = wg.ViscoelasticProblem(mesh, SOLID, [*base, wg.Displacement(point, y=0.01)])
    stiff = elastic.reaction(point)[1]

    # If all moduli relax alike, the force is the elastic one through one Maxwell arm.
    fluid = wg.Maxwell(ELASTICITY, relaxes="all", relaxation_time=1)
    rising = kind(point, y=0.01 if kind is wg.Velocity else lambda x, t: 0.01 * t)
    problem = wg.ViscoelasticProblem(mesh, fluid, [*base, rising])
    for time in problem.march(np.linspace(0.1, 2, 20), tolerance=1e-8):
        assert problem.reaction(point)[1] == pytest.approx(stiff * (1 - np.exp(-time)), rel=1e-6)
    assert problem.energy.work == pytest.approx(0.01 * stiff * (1 + np.exp(-2)), rel=1e-6)

    if kind is wg.Displacement:
        shaken = wg.ViscoelasticProblem(mesh, fluid, [*base, wg.Displacement(point, y=0.01)])
        force = shaken.frequency_response([1 / (2 * np.pi)], tolerance=1e-8).reaction(point)
        assert force[0, 1] == pytest.approx(stiff * 1j / (1 + 1j), rel=1e-6)


@THOROUGH
def test_springs_share_a_load_with_points():
    # Only the pin stops the motion along x. A uniform stress of -2 sinks the springs by 0.02.
    conditions = [
        wg.Spring(side(1, 0), y=100),
        hold([0.5, 0], x=0.3),
        wg.Force(side(1, 1), [0, -2]),
    ]
    problem = wg.ViscoelasticProblem(unstructured(2, 3), SOLID, conditions, plane="stress")
    assert moved(problem, [1, 1]) == pytest.approx([0.3 + 0.00125, -0.03])


@THOROUGH
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_many_points_all_follow_a_linear_motion(solver):
    # There are more of them on a facet than its cell can tell apart.
    along = np.linspace(0, 1, 25)
    points = [[x, y] for x in along for y in (0, 1)]
    sheared = hold(points, lambda x, t: [0.1, 0.01 * x[0]])
    turned = hold(points, lambda x, t: [0.1 - 0.01 * x[1], 0.01 * x[0]])
    mesh = unstructured(2, 3)
    problem = wg.ViscoelasticProblem(mesh, SOLID, turned, solver=solver)
    assert problem.stress.x.array == pytest.approx(0, abs=1e-5)
    problem = wg.ViscoelasticProblem(mesh, SOLID, sheared, solver=solver)
    assert moved(problem, points[7]) == pytest.approx([0.1, 0.01 * along[3]], abs=1e-7)


@pytest.mark.parametrize("roller", [{"y": 0}, {"normal": 0}])
def test_a_roller_carries_what_a_point_on_it_holds_again(roller):
    base = side(1, 0)
    pin = hold([0.5, 0], [0.3, 0])
    conditions = [wg.Displacement(base, **roller), pin, wg.Force(side(1, 1), [1, -4])]
    problem = wg.ViscoelasticProblem(unstructured(2, 3), SOLID, conditions)
    assert problem.reaction(base) == pytest.approx([0, 4], abs=1e-9)
    assert problem.reaction(pin.on) == pytest.approx([-1, 0], abs=1e-9)
    assert problem.reaction(None) == pytest.approx([-1, 4], abs=1e-9)


@THOROUGH
@pytest.mark.parametrize("radial", [0, 0.01])
def test_a_point_on_a_sliding_circle_stops_only_its_turn(radial):
    mesh = ring(16)
    vertices = np.concatenate(mesh.comm.allgather(mesh.geometry.x[:, :2]))
    rightmost = vertices[vertices[:, 0].argmax()]
    conditions = [wg.Displacement(circle(2), normal=radial), wg.Pressure(circle(1), 1)]
    pin = hold(rightmost, y=0) if radial else hold(rightmost, [0, 0])
    free = wg.ViscoelasticProblem(mesh, SOLID, conditions, rigid_motions="remove")
    held = wg.ViscoelasticProblem(mesh, SOLID, [*conditions, pin])
    assert held.stress.x.array == pytest.approx(free.stress.x.array, abs=1e-8)


@THOROUGH
def test_a_point_on_a_fault_holds_the_mean_of_its_sides():
    # At [0, 0.5], one side has two triangles, and the other has one.
    fault = wg.Fault(side(1, 0.5), slip=[0.01, 0], side=[0, 1])
    conditions = [fault, hold([0, 0.5], [0, 0]), hold([1, 0.5], y=0)]
    problem = wg.ViscoelasticProblem(unit_box(2, 2), SOLID, conditions)
    assert moved(problem, [0.3, 1]) == pytest.approx([0.005, 0], abs=1e-12)
    assert moved(problem, [0.3, 0]) == pytest.approx([-0.005, 0], abs=1e-12)


def test_the_stiffer_material_carries_a_point_on_an_interface():
    def sag(with_foam):
        mesh = wg.box_mesh(MPI.COMM_WORLD, [[0, 0], [1, 1 + with_foam]], [2, 2 + 2 * with_foam])
        materials = [wg.Elastic(ELASTICITY, region=lambda x: x[1] < 1)]
        if with_foam:
            foam = wg.Isotropic(E=2e-4, nu=0.25)
            materials.append(wg.Elastic(foam, region=lambda x: x[1] > 1))
        conditions = [hold([0, 1], [0, 0]), hold([1, 1], y=0), wg.Force(side(1, 0), [0, -1])]
        return moved(wg.ViscoelasticProblem(mesh, materials, conditions), [0.5, 0])

    assert sag(with_foam=True) == pytest.approx(sag(with_foam=False), rel=1e-4)


def test_a_point_at_which_two_pieces_touch_holds_both():
    corners = [[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]]
    mesh = from_cells(corners, [[0, 1, 2], [0, 3, 4]])
    rollers = hold([[1, 0], [-1, 0]], y=0)
    conditions = [hold([0, 0], [0, 0]), rollers, wg.Force(wg.Point([0, 1]), [1, 0])]
    problem = wg.ViscoelasticProblem(mesh, SOLID, conditions)
    assert problem.reaction(wg.Point([0, 0])) == pytest.approx([-1, -1])
    assert moved(problem, [-0.2, -0.2]) == pytest.approx([0, 0], abs=1e-12)


def test_the_motions_that_points_leave_free_are_removed():
    conditions = [hold([0, 0], [0, 0]), wg.Pressure(None, 4)]
    mesh = unstructured(2, 3)
    problem = wg.ViscoelasticProblem(
        mesh, SOLID, conditions, plane="stress", rigid_motions="remove"
    )
    assert moved(problem, [1, 1]) == pytest.approx([-0.015, -0.015])


def test_a_state_keeps_the_forces_at_points():
    pin, roller = hold([0, 0], [0, 0]), hold([1, 0], y=0)
    conditions = [pin, roller, wg.Force(wg.Point([0.25, 1]), [0, -4])]
    mesh = unstructured(2, 3)
    problem = wg.ViscoelasticProblem(mesh, WAX, conditions)
    problem.step(1)
    problem.reaction(None)
    state = problem.state()
    without_them = {name: value for name, value in state.scalars.items() if "point" not in name}

    for scalars, solves in [(state.scalars, 0), (without_them, 1)]:
        other = wg.ViscoelasticProblem(mesh, WAX, conditions)
        other.restore(type(state)(scalars, state.cells))
        assert other.reaction(pin.on) == pytest.approx([0, 3], abs=1e-9)
        assert other.solves == problem.solves + solves


@pytest.mark.parametrize("place", ["point", "side", "point on side"])
def test_constants_may_hold_one_direction_twice_for_as_long_as_they_agree(place):
    mesh = unit_box(2, 2)
    corner, left = wg.Point([0, 0]), lambda x: x[0] < 1e-9
    first, second = {"point": (corner, corner), "side": (left, left)}.get(place, (left, corner))
    one, another = fem.Constant(mesh, 1.0), fem.Constant(mesh, 1.0)
    twice = [wg.Displacement(first, x=one), wg.Displacement(second, [another, 0])]
    with wg.ViscoelasticProblem(mesh, SOLID, [*twice, hold([1, 0], y=0)]) as problem:
        assert moved(problem, [0.7, 0.6]) == pytest.approx([1, 0], abs=1e-9)
        one.value = 2
        for _ in range(2):
            with pytest.raises(wg.InputError, match="come to differ"):
                problem.step(1)
        another.value = 2
        problem.step(1)
        assert moved(problem, [0.7, 0.6]) == pytest.approx([2, 0], abs=1e-9)

    another.value = 3
    with pytest.raises(wg.InputError, match="conflict"):
        wg.ViscoelasticProblem(mesh, SOLID, [*twice, hold([1, 0], y=0)])


def test_more_points_than_a_cell_can_follow_get_a_warning_only_if_they_are_missed():
    mesh = unit_box(2, 2)
    row = [[x, 0] for x in np.linspace(0.1, 0.4, 6)]
    turned = [hold(point, y=0.01 * point[0]) for point in row]
    with wg.ViscoelasticProblem(mesh, SOLID, [*turned, hold([1, 0], x=0)]) as problem:
        assert moved(problem, [1, 1]) == pytest.approx([-0.01, 0.01])

    bump = hold([0.25, 0], y=0.01, amplitude=[[0, 0], [1, 1]])
    with wg.ViscoelasticProblem(mesh, SOLID, [hold(row, 0), bump]) as problem:
        problem.reaction(None)
        with pytest.warns(wg.AccuracyWarning, match=r"held points near \[0.25, 0"):
            problem.step(1)


@pytest.mark.parametrize(
    "condition",
    [hold([0.5, 0], y=0.1), wg.Force(wg.Point([0.5, 0]), [0, 1])],
    ids=["held", "loaded"],
)
def test_a_point_cannot_leave_a_sliding_side(condition):
    with pytest.raises(wg.InputError, match=r"conflict.* at the point \[0.5, 0.0\]"):
        wg.ViscoelasticProblem(unit_box(2, 2), SOLID, [wg.Displacement(None, normal=0), condition])
