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

# The inner and the outer side of a `ring`.
HUB = circle(1)
RIM = circle(2)
SLIDING = wg.Displacement(RIM, normal=0)


def rounded(dim, axes, divisions):
    """A box about the origin, made round with a radius of 1 in its first `axes` axes."""

    def inflate(x):
        x = 2 * x - 1
        half_width = np.abs(x[:axes]).max(axis=0)
        distance = np.linalg.norm(x[:axes], axis=0) + 1e-300
        x[:axes] *= half_width / distance
        return x

    return mapped(unit_box(dim, divisions), inflate)


def at(problem, point):
    """The present state at a point."""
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

    states = [at(problem, [1.3, 0.2]) for _ in problem.march([1e2, 1e5], tolerance=1e-6)]
    early, late = states
    assert late.stress == pytest.approx(-np.eye(3), abs=1e-6)
    assert late.displacement == pytest.approx(early.displacement, abs=1e-8)


@pytest.mark.parametrize(("held_radius", "radius"), [(1, 2), (2, 1)])
def test_a_tangential_traction_twists_a_sliding_ring_at_second_order(held_radius, radius):
    sliding = circle(radius)
    conditions = [
        wg.Displacement(circle(held_radius), 0),
        wg.Displacement(sliding, normal=0),
        wg.Traction(sliding, lambda x, t: ufl.perp(x) / radius),
    ]
    # Under a unit shear at the radius R, the ring moves by R² r |1 / held² - 1 / r²| / 2 μ.
    exact = radius**2 / 800 * 1.5 * abs(1 / held_radius**2 - 1 / 1.5**2)

    def error(num_facets):
        problem = wg.ViscoelasticProblem(ring(num_facets, num_facets // 8), SOLID, conditions)
        return abs(at(problem, [1.5, 0]).displacement[1] / exact - 1)

    assert error(96) < min(error(24) / 10, 3e-3)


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
    mesh = ring(96, 4, digits=digits)
    conditions = [SLIDING, wg.Pressure(HUB, 1)]
    with pytest.raises(wg.InputError, match=r"free: rotation about the point \(0, 0\)\."):
        wg.ViscoelasticProblem(mesh, SOLID, conditions)

    # Lamé's solution with a fixed rim is u = (4 / r - r) / (2 (λ + μ) + 8 μ).
    problem = wg.ViscoelasticProblem(mesh, SOLID, conditions, rigid_motions="remove")
    exact = (4 / 1.5 - 1.5) / (2000 + 3200)
    assert at(problem, [1.5, 0]).displacement == pytest.approx([exact, 0], abs=0.01 * exact)


def test_an_ellipse_and_a_hexagon_cannot_turn():
    ellipse = mapped(rounded(2, 2, 8), lambda x: x * [[1.1], [1]])
    hexagon = ring(6)
    for mesh in (ellipse, hexagon):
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


class Cylinder:
    """A mesh from z = -1 to 1 that is then warped.

    `base` and `top` are the facets of its ends. Its wall slides in the support `sleeve`.
    """

    def __init__(self, divisions, warp=lambda x: x):
        mesh = rounded(3, 2, divisions)
        self.base = locate_entities_boundary(mesh, 2, side(2, -1))
        self.top = locate_entities_boundary(mesh, 2, side(2, 1))
        on_circle = locate_entities_boundary(mesh, 2, circle(1))
        wall = np.setdiff1d(on_circle, np.concatenate([self.base, self.top]))
        self.sleeve = wg.Displacement(wall, normal=0)
        self.mesh = mapped(mesh, warp)


def shaken(x):
    """Moves the vertices of a cylinder or a sphere round its axis, unevenly."""
    angles = 0.06 * np.sin([7.1, 11.7, 5.3] @ x)
    turned = (x[0] + 1j * x[1]) * np.exp(1j * angles)
    return np.array([turned.real, turned.imag, x[2]])


def test_a_piston_strains_a_cylinder_uniformly():
    cylinder = Cylinder(3)
    conditions = [cylinder.sleeve, wg.Displacement(cylinder.base, 0), wg.Pressure(cylinder.top, 3)]
    problem = wg.ViscoelasticProblem(cylinder.mesh, SOLID, conditions)
    assert at(problem, [0.9, 0.2, 0.3]).stress == pytest.approx(np.diag([-9, -9, -21]) / 7)


@pytest.mark.parametrize(
    "solver", [pytest.param("direct", marks=pytest.mark.parallel), "iterative"]
)
def test_a_slanted_cylinder_turns_freely_in_its_sleeve(solver):
    turn = Rotation.from_rotvec([0.3, 0.5, -0.2]).as_matrix()
    cylinder = Cylinder(4, lambda x: turn @ shaken(x) + 5)
    axis = ufl.as_vector(turn[:, 2])
    centre = ufl.as_vector([5, 5, 5])
    spin = wg.Displacement(cylinder.base, lambda x, t: ufl.cross(axis, x - centre))

    problem = wg.ViscoelasticProblem(cylinder.mesh, SOLID, [cylinder.sleeve, spin], solver=solver)
    assert at(problem, turn @ [0.8, 0, 1] + 5).displacement == pytest.approx(0.8 * turn[:, 1], 1e-6)


@pytest.mark.parametrize("polytopes", [False, True])
def test_a_fluid_under_pressure_rests_in_a_sphere(polytopes):
    mesh = mapped(rounded(3, 3, 4), shaken)
    if polytopes:
        mesh = wg.agglomerate(mesh, mesh.topology.original_cell_index // 6)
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
    cylinder = Cylinder(4, shaken)
    lift = wg.Displacement(cylinder.base, [0, 0, 1])
    torque = wg.Traction(cylinder.top, lambda x, t: [-400 * x[1], 400 * x[0], 0])
    problem = wg.ViscoelasticProblem(cylinder.mesh, SOLID, [cylinder.sleeve, lift, torque])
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
    elliptic = Cylinder(4, lambda x: x * [[1.3], [1], [1]])
    conditions = [elliptic.sleeve, wg.Displacement(elliptic.base, 0)]
    with pytest.warns(wg.AccuracyWarning, match="friction"):
        wg.ViscoelasticProblem(elliptic.mesh, SOLID, conditions)


def test_a_mantle_that_slides_on_its_core_floats_a_load():
    mantle = wg.Maxwell(wg.Isotropic(E=3e3, nu=0.5), relaxes="shear", relaxation_time=1, density=1)
    conditions = [
        wg.Displacement(HUB, normal=0),
        wg.Buoyancy(lambda x: -100 * x / ufl.sqrt(ufl.dot(x, x)), terms="interfaces"),
        wg.Pressure(RIM, lambda x, t: x[0] * x[1] / 2),
    ]
    problem = wg.ViscoelasticProblem(ring(32, 3), mantle, conditions, rigid_motions="remove")
    problem.advance(1000, tolerance=1e-3)

    radial_motion = at(problem, [1.4, 1.4]).displacement.sum() / 2**0.5
    assert radial_motion == pytest.approx(-0.01, rel=0.06)
