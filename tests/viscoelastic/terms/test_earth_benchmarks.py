"""Convergence to classical solutions for the Earth. Lengths are in km."""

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
    """An incompressible Maxwell half-space under a disc, as a Hankel integral."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    edges = np.append(0, special.jn_zeros(1, 4000))
    kR = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    stiffness = 2 * mu * kR / radius + weight
    sunk = 1 - (1 - weight / stiffness) * np.exp(-time * mu / eta * weight / stiffness)
    sums = np.cumsum((sunk * special.j1(kR)) @ weights * np.diff(edges) / 2)
    return -pressure / weight * sums[-2:].mean()


def disc_error(n, degree):
    """In GPa and years. The cells shrink towards the edge of the ice, and grow far from it."""
    mu, eta, weight, pressure = 10, 3e11 / 31557600, 3.3 * 9.8e-3, 0.9 * 9.8e-3
    times = [0, 500, 1000]
    exact = [disc_centre(time, mu, eta, weight, pressure, 100) for time in times]
    assert 1e3 * np.array(exact) == pytest.approx([-35.061, -49.880, -63.627], abs=1e-3)

    def outwards(s):
        return 100 * s**2 * np.exp(0.5 * s**2)

    def graded(x):
        r = np.where(x[0] < 1, 100 - 100 * (1 - x[0]) ** 2, 100 + outwards(x[0] - 1))
        return r, -outwards(x[1])

    mesh = dmesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [4, 3]], [4 * n, 3 * n])
    mantle = wg.Maxwell(
        wg.Isotropic(mu=mu, nu=0.5), relaxes="shear", viscosity=eta, density=weight / 9.8
    )
    conditions = [
        wg.Displacement(side(0, 100 + outwards(3), 1e3), x=0),
        wg.Displacement(side(1, -outwards(3), 1e3), 0),
        wg.Pressure(lambda x: (x[1] > -1e-9) & (x[0] < 100 + 1e-9), pressure),
        wg.Buoyancy([0, -9.8]),
    ]
    options = {"degree": degree, "plane": "axisymmetric"}
    with wg.ViscoelasticProblem(mapped(mesh, graded), mantle, conditions, **options) as problem:
        probes = problem.probes({"centre": [0, 0]})
        found = [probes()["centre"].displacement[1] for _ in problem.march(times, tolerance=1e-7)]
    return np.abs(np.divide(found, exact) - 1).max()


def nur_mavko(x, T, depth=20, thickness=40):
    """The motion along strike at the surface, over the slip."""
    n = np.arange(1, 60)
    images = np.arctan(2 * x * depth / (x**2 + (2 * n * thickness) ** 2 - depth**2))
    return (np.arctan(depth / x) + special.gammainc(n, T) @ images) / np.pi


def strike_slip_error(n, degree):
    """The slab is one cell thick, and its faces move only along strike."""
    exact = [nur_mavko(30, T) for T in (0, 1, 5)]
    assert exact[1:] == pytest.approx([0.226286, 0.266583], abs=1e-6)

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
        wg.Displacement(None, x=0, z=0),
        wg.Displacement(side(2, outwards(-4), 1e3), y=0),
        wg.Fault(lambda x: (abs(x[0]) < 1e-9) & (x[2] > -20 - 1e-9), left_lateral=1),
    ]
    with wg.ViscoelasticProblem(mesh, materials, conditions, degree=degree) as problem:
        probes = problem.probes({"east": [30, 10 / n, 0]})
        stops = problem.march([0, 1, 5], tolerance=1e-6)
        found = [probes()["east"].displacement[1] for _ in stops]
    return np.abs(np.divide(found, exact) - 1).max()


def dipping_error(n, degree=1):
    """A buried square that dips at 63°. The far sides are given the half-space's motion."""
    halfspace = pytest.importorskip("cutde.halfspace")

    def place(s):
        return np.array([s[0] - 0.5 * (s[2] + 2), s[1], s[2]])

    square = place(np.transpose([[0, -1, -1], [0, 1, -1], [0, 1, -2], [0, -1, -2]])).T
    triangles = square[[[0, 2, 1], [0, 3, 2]]]
    assert np.cross(*(triangles[0, 1:] - triangles[0, 0]))[2] > 0  # into the hanging wall

    def exact(x):
        slips = np.tile([0.3, 1, 0.2], (2, 1))  # along strike, up the dip, and apart
        return halfspace.disp_free(np.ascontiguousarray(x.T), triangles, slips, 0.25).T

    mesh = dmesh.create_box(MPI.COMM_WORLD, [[-2, -2, -3], [2, 2, 0]], [4 * n, 4 * n, 3 * n])
    far = fem.Function(fem.functionspace(mapped(mesh, place), ("P", 3, (3,))))
    mesh.topology.create_connectivity(2, 3)
    far.interpolate(lambda x: np.nan_to_num(exact(x + 1e-7 * np.array([[1], [2], [-3]]))))

    def on_fault(x):
        plane = abs(x[0] + 0.5 * (x[2] + 2)) < 1e-9
        return plane & (abs(x[1]) < 1 + 1e-9) & (abs(x[2] + 1.5) < 0.5 + 1e-9)

    def on_far_sides(x):
        across = np.maximum(abs(x[0] + 0.5 * (x[2] + 2)), abs(x[1]))
        return (across > 2 - 1e-9) | (x[2] < -3 + 1e-9)

    conditions = [
        wg.Displacement(dmesh.locate_entities_boundary(mesh, 2, on_far_sides), far),
        wg.Fault(on_fault, left_lateral=0.3, reverse=1, opening=0.2),
    ]
    points = np.random.default_rng(0).uniform([-2, -1, 0], [0, 1, 0], (60, 3))
    rock = wg.Elastic(wg.Isotropic(mu=30, nu=0.25))
    with wg.ViscoelasticProblem(mesh, rock, conditions, degree=degree) as problem:
        values = problem.probes({str(i): point for i, point in enumerate(points)})()
    found = np.transpose([value.displacement for value in values.values()])
    return np.linalg.norm(found - exact(points.T)) / np.linalg.norm(found)


def axis_errors(n, degree):
    """Those of a smooth field that is not a polynomial, and of its displacement on the axis."""
    mesh = unstructured(2, n)
    r, z = ufl.SpatialCoordinate(mesh)
    growth = ufl.cos(r**2 + z)
    u = ufl.as_vector([r * growth, ufl.exp(z - r**2)])
    (rr, rz), (_, zz) = ufl.sym(ufl.grad(u))[0, :], ufl.sym(ufl.grad(u))[1, :]
    stress = hooke(ufl.as_matrix([[rr, rz, 0], [rz, zz, 0], [0, 0, growth]]), 1, 2)
    force = -ufl.as_vector(
        [
            stress[0, 0].dx(0) + stress[0, 1].dx(1) + 2 * growth.dx(0),
            stress[0, 1].dx(0) + stress[1, 1].dx(1) + growth.dx(1) - 2 * u[1],
        ]
    )
    outside = dmesh.locate_entities_boundary(mesh, 1, lambda x: x[0] > -1)
    conditions = [wg.Displacement(outside, u), wg.BodyForce(force)]
    solid = wg.Elastic(wg.Isotropic(mu=1, bulk=2 + 2 / 3))
    options = {"degree": degree, "plane": "axisymmetric"}
    with wg.ViscoelasticProblem(mesh, solid, conditions, **options) as problem:
        heights = np.linspace(0.01, 0.99, 41)
        values = problem.probes({str(z): [0, z] for z in heights})().values()
        on_axis = [value.displacement for value in values] - np.outer(np.exp(heights), [0, 1])
        hoop = [value.stress[2, 2] for value in values] - 6 * np.cos(heights) - 2 * np.exp(heights)
    return np.abs(on_axis).max(), np.abs(hoop).max()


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
    ((displacement, hoop_stress),) = orders([axis_errors(n, degree) for n in (8, 16)])
    assert displacement > degree + 1.8
    assert hoop_stress > degree + 0.8
