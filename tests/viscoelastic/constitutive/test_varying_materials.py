"""Materials that couple the modes of a cell: those that vary within it, and anisotropic ones."""

import math

import numpy as np
import pytest
import ufl
from bodies import relative_error, rollers, side, unit_box, unstructured

import wg_dolfinx as wg

# The Voigt index of each entry of a tensor. The order is xx, yy, zz, yz, xz, xy.
VOIGT = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])


@pytest.mark.parametrize("given_as", ["viscosity", "shift"])
def test_a_relaxation_time_that_varies_within_cells(given_as):
    """Fibres along x, with ν = 0, are stretched and held. Each relaxes at its own rate."""

    def error(divisions):
        mesh = unstructured(2, divisions)
        y = ufl.SpatialCoordinate(mesh)[1]
        tau = ufl.exp(2 * y - 1)
        elasticity = wg.Isotropic(E=2, nu=0)  # μ is 1.
        if given_as == "viscosity":
            fibres = wg.Maxwell(elasticity, relaxes="all", viscosity=tau)
        else:
            fibres = wg.Prony(elasticity, [wg.PronyTerm(time=2, shear=1, bulk=1)], shift=tau / 2)

        conditions = [*rollers(2), wg.Displacement(side(0, 1), x=0.5)]
        problem = wg.ViscoelasticProblem(mesh, fibres, conditions, degree=2)
        problem.advance(1, tolerance=1e-8)
        return relative_error(problem.stress[0, 0], ufl.exp(-1 / tau), mesh)

    coarse = error(4)
    fine = error(8)
    assert fine < 1e-4
    assert math.log2(coarse / fine) > 2.8


def random_stiffness(dim):
    """A positive definite Voigt matrix. In 2D, yz and xz are not coupled to the rest."""
    factor = np.random.default_rng(3).normal(size=(6, 6))
    C = factor @ factor.T + np.eye(6)
    if dim == 2:
        leaves_plane = np.isin(np.arange(6), [3, 4])
        C[leaves_plane[:, None] != leaves_plane] = 0
    return C


def strain_under_unit_pull(C, free):
    """The Voigt strain under σxx = 1, if only the `free` components of the strain can change."""
    stress = np.zeros(len(free))
    stress[0] = 1
    strain = np.zeros(6)
    strain[free] = np.linalg.solve(C[np.ix_(free, free)], stress)
    return strain


@pytest.mark.parametrize(
    ("dim", "plane", "free"),
    [(3, None, [0, 1, 2, 3, 4, 5]), (2, "strain", [0, 1, 5]), (2, "stress", [0, 1, 2, 5])],
)
def test_an_anisotropic_bar_creeps(dim, plane, free):
    """Under a held stress, a Maxwell body's strain grows by the factor 1 + t / τ."""
    C = random_stiffness(dim)
    voigt_strain = strain_under_unit_pull(C, free)
    with_halved_shears = voigt_strain * [1, 1, 1, 0.5, 0.5, 0.5]
    strain = with_halved_shears[VOIGT][:dim, :dim]

    conditions = [
        wg.Displacement(side(0, 0), lambda x, t: (1 + t / 2) * ufl.as_matrix(strain.tolist()) * x),
        wg.Traction(side(0, 1), np.eye(dim)[0]),
    ]
    material = wg.Maxwell(wg.Anisotropic(C), relaxes="all", relaxation_time=2)
    problem = wg.ViscoelasticProblem(unit_box(dim, 2), material, conditions, plane=plane)
    problem.advance(3, tolerance=1e-9)

    position = np.ones(dim)
    corner = problem.probes({"corner": position})()["corner"]
    assert corner.stress == pytest.approx((C @ voigt_strain)[VOIGT], abs=1e-9)
    assert corner.displacement == pytest.approx((1 + 3 / 2) * strain @ position, abs=1e-9)
