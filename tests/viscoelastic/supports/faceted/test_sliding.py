"""`normal = 0` on curves: no friction, no false flow, and free rotations that are reported."""

import warnings

import numpy as np
import pytest
import ufl
from bodies import circle, mapped, relative_error, ring, side, unit_box
from dolfinx.mesh import locate_entities_boundary
from scipy.spatial.transform import Rotation

import wg_dolfinx as wg

pytestmark = pytest.mark.filterwarnings("error::wg_dolfinx.AccuracyWarning")
SOLID = wg.Elastic(wg.Isotropic(mu=400, lam=600))
FLUID = wg.Maxwell(wg.Isotropic(mu=1000, bulk=1500), relaxes="shear", relaxation_time=1)


HUB, RIM = circle(1), circle(2)
SLIDING = wg.Displacement(RIM, normal=0)


def rounded(dim, axes, divisions):
    """A box about the origin, made round with a radius of 1 in its first `axes` axes."""

    def inflate(x):
        x = 2 * x - 1
        x[:axes] *= np.abs(x[:axes]).max(axis=0) / (np.linalg.norm(x[:axes], axis=0) + 1e-300)
        return x

    return mapped(unit_box(dim, divisions), inflate)


def at(problem, point):
    return problem.probes({"p": point})()["p"]


@pytest.mark.parametrize(
    ("count", "solver"), [pytest.param(14, "direct", marks=pytest.mark.parallel), (40, "iterative")]
)
def test_a_ring_turns_freely_in_its_socket(count, solver):
    turn = wg.Velocity(HUB, lambda x, t: [-1e-3 * x[1], 1e-3 * x[0]])
    problem = wg.ViscoelasticProblem(ring(count), SOLID, [turn, SLIDING], solver=solver)
    problem.step(1)
    assert at(problem, [1.8, 0.1]).displacement == pytest.approx([-1e-4, 1.8e-3], abs=1e-9)


def test_a_fluid_under_pressure_comes_to_rest():
    swell = wg.Displacement(HUB, lambda x, t: 1e-3 * x)
    problem = wg.ViscoelasticProblem(ring(24), FLUID, [swell, SLIDING])
    early, late = (at(problem, [1.3, 0.2]) for _ in problem.march([1e2, 1e5], tolerance=1e-6))
    assert late.stress == pytest.approx(-np.eye(3), abs=1e-6)
    assert late.displacement == pytest.approx(early.displacement, abs=1e-8)


@pytest.mark.parametrize("inner", [False, True])
def test_a_tangential_traction_twists_a_sliding_ring_at_second_order(inner):
    held, sliding, radius = (RIM, HUB, 1) if inner else (HUB, RIM, 2)
    conditions = [
        wg.Displacement(held, 0),
        wg.Displacement(sliding, normal=0),
        wg.Traction(sliding, lambda x, t: ufl.perp(x) / radius),
    ]
    exact = radius**2 / 800 * 1.5 * abs(1 / (3 - radius) ** 2 - 1 / 1.5**2)
    problems = (wg.ViscoelasticProblem(ring(n, n // 8), SOLID, conditions) for n in (24, 96))
    coarse, fine = (abs(at(own, [1.5, 0]).displacement[1] / exact - 1) for own in problems)
    assert fine < min(coarse / 10, 3e-3)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_tangential_traction_stands_on_a_flat_side(dim):
    along = np.eye(dim)[0]
    conditions = [
        wg.Displacement(side(1, 0), 0),
        wg.Displacement(side(1, 1), normal=0),
        wg.Traction(side(1, 1), 4 * along),
        wg.Displacement(lambda x: side(0, 0)(x) | side(0, 1)(x), y=0),
    ]
    problem = wg.ViscoelasticProblem(unit_box(dim, 1), SOLID, conditions)
    assert at(problem, [0.5] * dim).displacement == pytest.approx(0.005 * along, abs=1e-12)


def test_a_pressure_on_a_sliding_curve_is_a_conflict():
    with pytest.raises(wg.InputError, match="conflict"):
        wg.ViscoelasticProblem(ring(24), SOLID, [SLIDING, wg.Pressure(RIM, 1)])


@pytest.mark.parallel
@pytest.mark.parametrize("digits", [16, 6])
def test_the_rotation_of_a_ring_is_reported_or_removed(digits):
    mesh, conditions = ring(96, 4, digits=digits), [SLIDING, wg.Pressure(HUB, 1)]
    with pytest.raises(wg.InputError, match=r"free: rotation about the point \(0, 0\)\."):
        wg.ViscoelasticProblem(mesh, SOLID, conditions)
    problem = wg.ViscoelasticProblem(mesh, SOLID, conditions, rigid_motions="remove")
    exact = (4 / 1.5 - 1.5) / (2000 + 3200)
    assert at(problem, [1.5, 0]).displacement == pytest.approx([exact, 0], abs=0.01 * exact)


def test_an_ellipse_and_a_hexagon_cannot_turn():
    for mesh in (mapped(rounded(2, 2, 8), lambda x: x * [[1.1], [1]]), ring(6)):
        twist = wg.BodyForce(lambda x, t: ufl.perp(x))
        problem = wg.ViscoelasticProblem(mesh, SOLID, [wg.Displacement(None, normal=0), twist])
        assert 0 < problem.energy.stored < 1


@pytest.mark.parametrize(
    ("axes", "motions"),
    [(2, r"free: rotation about z through \(0, 0, 0\)\."), (3, "(rotation about .*){3}")],
)
def test_the_rotations_of_a_cylinder_and_a_sphere_are_reported(axes, motions):
    with pytest.raises(wg.InputError, match=motions):
        wg.ViscoelasticProblem(rounded(3, axes, 4), SOLID, wg.Displacement(None, normal=0))


def cylinder(divisions, warp=lambda x: x):
    """A mesh from z = -1 to 1 that is then warped, and its wall, base and top."""
    mesh = rounded(3, 2, divisions)
    ends = [locate_entities_boundary(mesh, 2, side(2, z)) for z in (-1, 1)]
    wall = np.setdiff1d(locate_entities_boundary(mesh, 2, circle(1)), np.concatenate(ends))
    return mapped(mesh, warp), wg.Displacement(wall, normal=0), *ends


def shaken(x):
    """Moves the vertices of a cylinder or a sphere round its axis, unevenly."""
    z = (x[0] + 1j * x[1]) * np.exp(0.06j * np.sin([7.1, 11.7, 5.3] @ x))
    return np.array([z.real, z.imag, x[2]])


def test_a_piston_strains_a_cylinder_uniformly():
    mesh, wall, base, top = cylinder(3)
    conditions = [wall, wg.Displacement(base, 0), wg.Pressure(top, 3)]
    problem = wg.ViscoelasticProblem(mesh, SOLID, conditions)
    assert at(problem, [0.9, 0.2, 0.3]).stress == pytest.approx(np.diag([-9, -9, -21]) / 7)


@pytest.mark.parametrize(
    "solver", [pytest.param("direct", marks=pytest.mark.parallel), "iterative"]
)
def test_a_slanted_cylinder_turns_freely_in_its_sleeve(solver):
    turn = Rotation.from_rotvec([0.3, 0.5, -0.2]).as_matrix()
    mesh, wall, base, _ = cylinder(4, lambda x: turn @ shaken(x) + 5)
    spin = wg.Displacement(
        base, lambda x, t: ufl.cross(ufl.as_vector(turn[:, 2]), x - ufl.as_vector([5] * 3))
    )
    problem = wg.ViscoelasticProblem(mesh, SOLID, [wall, spin], solver=solver)
    assert at(problem, turn @ [0.8, 0, 1] + 5).displacement == pytest.approx(0.8 * turn[:, 1], 1e-6)


@pytest.mark.parametrize("polytopes", [False, True])
def test_a_fluid_under_pressure_rests_in_a_sphere(polytopes):
    mesh = mapped(rounded(3, 3, 4), shaken)
    mesh = wg.agglomerate(mesh, mesh.topology.original_cell_index // 6) if polytopes else mesh
    problem = wg.ViscoelasticProblem(
        mesh,
        FLUID,
        wg.Displacement(None, normal=0),
        initial_stress=-np.eye(3),
        rigid_motions="remove",
    )
    problem.step(1e4)
    assert np.abs(problem.displacement.x.array).max() < 1e-10


def test_a_cylinder_slides_along_its_sleeve_as_it_is_twisted():
    mesh, wall, base, top = cylinder(4, shaken)
    torque = wg.Traction(top, lambda x, t: [-400 * x[1], 400 * x[0], 0])
    problem = wg.ViscoelasticProblem(mesh, SOLID, [wall, wg.Displacement(base, [0, 0, 1]), torque])
    assert at(problem, [0.5, 0, 1]).displacement == pytest.approx([0, 1, 1], abs=0.015)


@pytest.mark.slow
def test_a_sphere_is_twisted_at_second_order():
    # This twist has no shear traction at r = 1, and its Laplacian is -14 z ẑ × x.
    def exact(x):
        return x[2] * (3 - ufl.dot(x, x)) * ufl.as_vector([-x[1], x[0], 0])

    errors = []
    for divisions in (4, 8):
        mesh = mapped(rounded(3, 3, divisions), shaken)
        conditions = [
            wg.Displacement(None, normal=0),
            wg.BodyForce(lambda x, t: 5600 * x[2] * ufl.as_vector([-x[1], x[0], 0])),
        ]
        with warnings.catch_warnings():
            # The flat facets upset the balance of the moments a little.
            warnings.filterwarnings("ignore", "The loads on the body are not balanced")
            u = wg.ViscoelasticProblem(mesh, SOLID, conditions, rigid_motions="remove").displacement
        errors.append(relative_error(u, exact(ufl.SpatialCoordinate(mesh)), mesh))
    assert errors[1] < min(errors[0] / 3.5, 0.02), errors


def test_another_curved_surface_warns_of_its_friction():
    mesh, wall, base, _ = cylinder(4, lambda x: x * [[1.3], [1], [1]])
    with pytest.warns(wg.AccuracyWarning, match="friction"):
        wg.ViscoelasticProblem(mesh, SOLID, [wall, wg.Displacement(base, 0)])


def test_a_mantle_that_slides_on_its_core_floats_a_load():
    mantle = wg.Maxwell(wg.Isotropic(E=3e3, nu=0.5), relaxes="shear", relaxation_time=1, density=1)
    conditions = [
        wg.Displacement(HUB, normal=0),
        wg.Buoyancy(lambda x: -100 * x / ufl.sqrt(ufl.dot(x, x)), terms="interfaces"),
        wg.Pressure(RIM, lambda x, t: x[0] * x[1] / 2),
    ]
    problem = wg.ViscoelasticProblem(ring(32, 3), mantle, conditions, rigid_motions="remove")
    with pytest.warns(wg.AccuracyWarning, match="not balanced"):
        problem.advance(1000, tolerance=1e-3)
    assert at(problem, [1.4, 1.4]).displacement.sum() / 2**0.5 == pytest.approx(-0.01, rel=0.06)
