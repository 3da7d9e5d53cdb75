"""Convergence to classical solutions for the Earth: an ice load, and two kinds of fault.

Lengths are in km. Each `..._error` function solves one problem on a mesh whose cells shrink as
1 / n, and compares it with the closed form. The last problem checks the axis of a round body.
"""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from bodies import hooke, mapped, side, unstructured
from dolfinx import fem
from dolfinx import mesh as dmesh
from scipy import special

import wg_dolfinx as wg


def orders(errors):
    """The observed orders of errors on meshes that are halved."""
    return np.log2(np.divide(errors[:-1], errors[1:]))


def disc_centre(time, mu, eta, weight, pressure, radius):
    """The uplift at the centre of a loaded disc on an incompressible Maxwell half-space.

    It is a Hankel integral over the wave number k. `weight` is ρ g, and `eta` the viscosity.
    """
    # A Gauss rule between each two zeros of the Bessel function.
    nodes, weights = np.polynomial.legendre.leggauss(40)
    zeros = np.append(0, special.jn_zeros(1, 4000))
    widths = np.diff(zeros)
    kR = zeros[:-1, None] + widths[:, None] * (nodes + 1) / 2  # (interval, node)

    # The fraction of its isostatic depth that each wave has reached.
    stiffness = 2 * mu * kR / radius + weight
    sunk = 1 - (1 - weight / stiffness) * np.exp(-time * mu / eta * weight / stiffness)

    # The intervals alternate in sign, so the limit lies between the last two partial sums.
    partial_sums = np.cumsum((sunk * special.j1(kR)) @ weights * widths / 2)
    return -pressure / weight * partial_sums[-2:].mean()


def disc_error(n, degree):
    """The relative error at the centre of a disc of ice, 1 km thick and 100 km in radius."""
    # In GPa, km and years.
    mu = 10
    eta = 3e11 / 31557600
    weight = 3.3 * 9.8e-3
    pressure = 0.9 * 9.8e-3
    times = [0, 500, 1000]
    exact = [disc_centre(time, mu, eta, weight, pressure, radius=100) for time in times]
    assert 1e3 * np.array(exact) == pytest.approx([-35.061, -49.880, -63.627], abs=1e-3)

    # The cells shrink towards the edge of the ice, and grow far from it.
    def outwards(s):
        return 100 * s**2 * np.exp(0.5 * s**2)

    def graded(x):
        r = np.where(x[0] < 1, 100 - 100 * (1 - x[0]) ** 2, 100 + outwards(x[0] - 1))
        return r, -outwards(x[1])

    mesh = dmesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [4, 3]], [4 * n, 3 * n])
    mapped(mesh, graded)
    mantle = wg.Maxwell(
        wg.Isotropic(mu=mu, nu=0.5), relaxes="shear", viscosity=eta, density=weight / 9.8
    )
    conditions = [
        wg.Displacement(side(0, 100 + outwards(3), scale=1e3), x=0),
        wg.Displacement(side(1, -outwards(3), scale=1e3), 0),
        wg.Pressure(lambda x: (x[1] > -1e-9) & (x[0] < 100 + 1e-9), pressure),
        wg.Buoyancy([0, -9.8]),
    ]
    options = {"degree": degree, "plane": "axisymmetric"}
    with wg.ViscoelasticProblem(mesh, mantle, conditions, **options) as problem:
        probes = problem.probes({"centre": [0, 0]})
        uplift = [probes()["centre"].displacement[1] for _ in problem.march(times, tolerance=1e-7)]
    return np.abs(np.divide(uplift, exact) - 1).max()


def nur_mavko(x, time, depth=20, thickness=40):
    """The surface's motion after a unit slip on a long strike-slip fault, by Nur and Mavko.

    Args:
        x: The distance from the fault.
        time: In units of twice the relaxation time of the half-space.
        depth: How deep the fault reaches.
        thickness: That of the elastic layer over the Maxwell half-space.
    """
    n = np.arange(1, 60)
    images = np.arctan(2 * x * depth / (x**2 + (2 * n * thickness) ** 2 - depth**2))
    return (np.arctan(depth / x) + special.gammainc(n, time) @ images) / np.pi


def strike_slip_error(n, degree):
    """The relative error 30 km from the fault, in a slab that is one cell thick along strike."""
    times = [0, 1, 5]
    exact = [nur_mavko(30, time) for time in times]
    assert exact[1:] == pytest.approx([0.226286, 0.266583], abs=1e-6)

    # The cells are even within 40 km, and grow beyond.
    def outwards(s):
        return 20 * s * np.exp(1.2 * np.maximum(np.abs(s) - 2, 0) ** 2)

    corners = [[-4, 0, -4], [4, 20 / n, 0]]
    mesh = dmesh.create_box(MPI.COMM_WORLD, corners, [8 * n, 1, 4 * n])
    mapped(mesh, lambda x: (outwards(x[0]), x[1], outwards(x[2])))

    rock = wg.Isotropic(mu=30, nu=0.25)
    materials = [
        wg.Elastic(rock, region=lambda x: x[2] > -40),
        wg.Maxwell(rock, relaxes="shear", relaxation_time=0.5, region=lambda x: x[2] < -40),
    ]
    conditions = [
        wg.Displacement(None, x=0, z=0),  # All faces move only along strike.
        wg.Displacement(side(2, outwards(-4), scale=1e3), y=0),
        wg.Fault(lambda x: (abs(x[0]) < 1e-9) & (x[2] > -20 - 1e-9), left_lateral=1),
    ]
    with wg.ViscoelasticProblem(mesh, materials, conditions, degree=degree) as problem:
        probes = problem.probes({"east": [30, 10 / n, 0]})
        motion = [probes()["east"].displacement[1] for _ in problem.march(times, tolerance=1e-6)]
    return np.abs(np.divide(motion, exact) - 1).max()


def dipping_error(n, degree=1):
    """The relative error at the surface, over a buried rectangle that dips at 63° and slips.

    The exact motion is that of two triangular dislocations in a half-space. It is also prescribed
    on the far sides of the box.
    """
    halfspace = pytest.importorskip("cutde.halfspace")

    def sheared(x):
        """It tilts the plane x = 0 into that of the fault."""
        return np.array([x[0] - 0.5 * (x[2] + 2), x[1], x[2]])

    upright_corners = [[0, -1, -1], [0, 1, -1], [0, 1, -2], [0, -1, -2]]
    corners = sheared(np.transpose(upright_corners)).T
    triangles = corners[[[0, 2, 1], [0, 3, 2]]]
    first_edge, second_edge = triangles[0, 1:] - triangles[0, 0]
    assert np.cross(first_edge, second_edge)[2] > 0  # The normal points into the hanging wall.

    def exact(x):
        slips = np.tile([0.3, 1, 0.2], (2, 1))  # Along strike, up the dip, and apart.
        return halfspace.disp_free(np.ascontiguousarray(x.T), triangles, slips, 0.25).T

    mesh = dmesh.create_box(MPI.COMM_WORLD, [[-2, -2, -3], [2, 2, 0]], [4 * n, 4 * n, 3 * n])
    mapped(mesh, sheared)
    mesh.topology.create_connectivity(2, 3)

    # The formula is singular on the lines of the triangles' edges, so nodes are moved off them.
    nudge = 1e-7 * np.array([[1], [2], [-3]])
    far_motion = fem.Function(fem.functionspace(mesh, ("P", 3, (3,))))
    far_motion.interpolate(lambda x: np.nan_to_num(exact(x + nudge)))

    def on_fault(x):
        in_plane = abs(x[0] + 0.5 * (x[2] + 2)) < 1e-9
        return in_plane & (abs(x[1]) < 1 + 1e-9) & (abs(x[2] + 1.5) < 0.5 + 1e-9)

    def on_far_sides(x):
        across = np.maximum(abs(x[0] + 0.5 * (x[2] + 2)), abs(x[1]))
        return (across > 2 - 1e-9) | (x[2] < -3 + 1e-9)

    conditions = [
        wg.Displacement(dmesh.locate_entities_boundary(mesh, 2, on_far_sides), far_motion),
        wg.Fault(on_fault, left_lateral=0.3, reverse=1, opening=0.2),
    ]
    points = np.random.default_rng(0).uniform([-2, -1, 0], [0, 1, 0], (60, 3))
    rock = wg.Elastic(wg.Isotropic(mu=30, nu=0.25))
    with wg.ViscoelasticProblem(mesh, rock, conditions, degree=degree) as problem:
        values = problem.probes({str(i): point for i, point in enumerate(points)})()

    motion = np.transpose([value.displacement for value in values.values()])  # (axis, point)
    return np.linalg.norm(motion - exact(points.T)) / np.linalg.norm(motion)


def axis_errors(n, degree):
    """The errors of the displacement and of the hoop stress, on the axis of a cylinder.

    The exact displacement is smooth but no polynomial. A body force keeps it in equilibrium.
    """
    mesh = unstructured(2, n)
    r, z = ufl.SpatialCoordinate(mesh)
    hoop_strain = ufl.cos(r**2 + z)
    u = ufl.as_vector([r * hoop_strain, ufl.exp(z - r**2)])
    e = ufl.sym(ufl.grad(u))
    strain = ufl.as_matrix([[e[0, 0], e[0, 1], 0], [e[0, 1], e[1, 1], 0], [0, 0, hoop_strain]])
    stress = hooke(strain, mu=1, lam=2)

    # The terms (σ_rr - σ_θθ) / r and σ_rz / r of the divergence, written without the division.
    radial_term = 2 * hoop_strain.dx(0)
    axial_term = hoop_strain.dx(1) - 2 * u[1]
    force = -ufl.as_vector(
        [
            stress[0, 0].dx(0) + stress[0, 1].dx(1) + radial_term,
            stress[0, 1].dx(0) + stress[1, 1].dx(1) + axial_term,
        ]
    )

    boundary = dmesh.locate_entities_boundary(mesh, 1, lambda x: x[0] > -1)
    conditions = [wg.Displacement(boundary, u), wg.BodyForce(force)]
    solid = wg.Elastic(wg.Isotropic(mu=1, bulk=2 + 2 / 3))
    options = {"degree": degree, "plane": "axisymmetric"}
    heights = np.linspace(0.01, 0.99, 41)
    with wg.ViscoelasticProblem(mesh, solid, conditions, **options) as problem:
        values = problem.probes({str(height): [0, height] for height in heights})().values()

    displacements = np.array([value.displacement for value in values])
    hoop_stresses = np.array([value.stress[2, 2] for value in values])
    exact_displacements = np.outer(np.exp(heights), [0, 1])
    exact_hoop_stresses = 6 * np.cos(heights) + 2 * np.exp(heights)
    displacement_error = np.abs(displacements - exact_displacements).max()
    hoop_error = np.abs(hoop_stresses - exact_hoop_stresses).max()
    return displacement_error, hoop_error


@pytest.mark.parametrize("sizes", [(2, 4), pytest.param((4, 8), marks=pytest.mark.slow)], ids=str)
def test_a_disc_of_ice(sizes):
    errors = [disc_error(n, 2) for n in sizes]
    assert orders(errors) > 3.8
    assert errors[-1] < 0.07 / sizes[-1] ** 4


@pytest.mark.parametrize("sizes", [(1, 2), pytest.param((2, 4), marks=pytest.mark.slow)], ids=str)
def test_a_strike_slip_fault_over_a_maxwell_half_space(sizes):
    errors = [strike_slip_error(n, 1) for n in sizes]
    assert orders(errors) > 2.8
    assert errors[-1] < 0.03 / sizes[-1] ** 3


@pytest.mark.slow
def test_a_buried_dipping_fault():
    errors = [dipping_error(n) for n in (2, 4)]
    assert orders(errors) > 2.8
    assert errors[-1] < 4e-3


@pytest.mark.parametrize("degree", [1, 2])
def test_axisymmetry_keeps_its_order_on_the_axis(degree):
    errors = [axis_errors(n, degree) for n in (8, 16)]
    displacement_order, hoop_stress_order = orders(errors)[0]
    assert displacement_order > degree + 1.8
    assert hoop_stress_order > degree + 0.8
