"""What is derived from a user's exact solution, and which solutions are refused. Nothing is solved.

The law is σ + σ_t = C ε(u_t), with μ = 1.
"""

from contextlib import nullcontext

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx.mesh import create_unit_cube, create_unit_square
from scipy.integrate import quad

from wg_dolfinx.errors import InputError
from wg_dolfinx.expressions.evaluation import evaluate
from wg_dolfinx.verification.consistency import check_solution
from wg_dolfinx.verification.run import Solution
from wg_dolfinx.verification.solutions import ExactSolution, Scale


@pytest.fixture(scope="module")
def mesh():
    return create_unit_square(MPI.COMM_SELF, 1, 1)


def value_of(field, mesh):
    return evaluate(field, mesh, [0], [[0.2, 0.3]])[0, 0]


# Each is g(y, t), for the shear u = (g, 0). `f` is NumPy or UFL.
HISTORIES = {
    "resonant": lambda f, y, t: y**2 * (1 + t) ** 2 * f.exp(-t),
    "wave": lambda f, y, t: f.sin(2 * y - 3 * t + 1) * t,
    "beats": lambda f, y, t: y * f.cos(t) ** 2 * f.sin(t / 2),
    "hyperbolic": lambda f, y, t: f.cosh(y + t) - y * f.sinh(2 * t),
    "quotient": lambda f, y, t: t**3 / ((1 + y) * f.exp(t / 3)),
    "power": lambda f, y, t: y * 2**-t,
}


@pytest.mark.parametrize("name", HISTORIES)
def test_the_derived_stress_is_the_hereditary_integral(name, mesh):
    g, end = HISTORIES[name], 1.3
    exact = ExactSolution(mesh, Solution(lambda x, t: [g(ufl, x[1], t), 0]))
    exact.time.value = end
    y = value_of(ufl.SpatialCoordinate(mesh)[1], mesh)

    def shear(t):  # ∂g/∂y, by a complex step
        return np.imag(g(np, y + 1e-30j, t)) / 1e-30

    # The integral of exp(s - t) times the rate of shear, by parts.
    relaxed, _ = quad(lambda s: np.exp(s - end) * shear(s), 0, end)
    expected = shear(end) - np.exp(-end) * shear(0) - relaxed
    stress = value_of(exact.stress, mesh)
    np.testing.assert_allclose(stress, [[0, expected], [expected, 0]], rtol=1e-10)


def test_the_force_balances_the_stress(mesh):
    exact = ExactSolution(mesh, Solution(lambda x, t: [t * x[0] ** 2, 0]), lam=3.0)
    exact.time.value = 2.0
    assert value_of(exact.force, mesh) == pytest.approx([-10 * (1 - np.exp(-2)), 0])


def stretch(x, t):
    return [t * x[0], 0]


def stretch_stress(fault):
    """The steady stress of `stretch` with λ = 1, plus a fault."""
    return lambda x, t: ufl.as_matrix([[3, 0], [0, 1]]) + ufl.as_matrix(fault(x, t))


def test_a_stress_may_have_a_part_that_only_relaxes(mesh):
    stress = stretch_stress(lambda x, t: [[x[1] * ufl.exp(-t), 0], [0, 0]])
    exact = ExactSolution(mesh, Solution(stretch, stress))
    check_solution(exact, end=1.0)
    y = value_of(ufl.SpatialCoordinate(mesh)[1], mesh)
    assert value_of(exact.at(exact.stress, 0.0), mesh)[0, 0] == pytest.approx(3 + y)


@pytest.mark.parametrize(
    ("displacement", "stress", "cause"),
    [
        (stretch, stretch_stress(lambda x, t: [[1e-6 * x[1], 0], [0, 0]]), "contradict"),
        (stretch, stretch_stress(lambda x, t: [[0, ufl.exp(-t)], [0, 0]]), "symmetric"),
        (
            stretch,
            stretch_stress(lambda x, t: [[ufl.sign(x[0] - 0.5) * ufl.exp(-t), 0], [0, 0]]),
            "stress jumps",
        ),
        (stretch, lambda x, t: [3, 0, 1], "shape"),
        (lambda x, t: [x[0] / (1 + t), 0], None, "Give the stress"),
        (lambda x, t: [ufl.sin(x[0] * t), 0], None, "Give the stress"),
        (lambda x, t: [x[0] * t**4 * ufl.exp(-1.0001 * t), 0], None, "Round-off"),
        (lambda x, t: [t * ufl.sqrt(x[0] - 0.5), 0], None, "not finite"),
        (lambda x, t: [x[0], 0], None, "depend on t"),
        (lambda x, t: [t * x[2], 0], None, "2D"),
        (lambda x, t: [np.sin(x[0]), 0], None, "NumPy"),
    ],
)
def test_a_solution_that_cannot_serve_is_refused(displacement, stress, cause, mesh):
    with pytest.raises(InputError, match=cause):
        check_solution(ExactSolution(mesh, Solution(displacement, stress)), end=1.0)


def test_only_fields_that_vanish_get_another_scale(mesh):
    def scales(displacement, end=1.0):
        return check_solution(ExactSolution(mesh, Solution(displacement)), end)

    def swing(x, t):
        return [x[0] * ufl.cos(10 * ufl.pi * t), 0]

    assert scales(stretch) == scales(swing, end=0.95) == {}
    assert scales(swing, end=17.0) == {"velocity": Scale.HISTORY, "strain": Scale.HISTORY}
    rigid = {"stress": Scale.NONE, "strain": Scale.NONE}
    assert scales(lambda x, t: [-t * x[1], t * x[0]]) == scales(lambda x, t: [t, 0]) == rigid


def step(x):
    return ufl.conditional(x > 0, 1, 0)


@pytest.mark.mostly_thorough
@pytest.mark.parallel
@pytest.mark.parametrize(
    ("profile", "cause"),
    [
        (lambda x: abs(x[0] - 0.5), r"gradient jumps at \(0.5, "),  # along facets
        (lambda x: ufl.sin(3 * x[1]) + 0.1 * abs(x[0] - 0.3), r"gradient jumps at \(0.3, "),
        (lambda x: x[1] + step(x[0] - 0.5), "velocity jumps"),
        (lambda x: abs(x[0] - 0.5) ** 3, None),
        (lambda x: abs(x[0]) + step(x[1] - 1), None),  # on the boundary
        (lambda x: ufl.tanh(200 * (x[0] - 0.3)) + x[1], None),
        (lambda x: (x[0] ** 2 + x[1] ** 2) ** (1 / 3), None),
    ],
)
def test_a_kink_is_refused_but_not_a_steep_solution(profile, cause):
    for mesh in create_unit_square(MPI.COMM_WORLD, 2, 2), create_unit_cube(MPI.COMM_WORLD, 2, 1, 1):
        rest = [0] * (mesh.geometry.dim - 1)
        exact = ExactSolution(mesh, Solution(lambda x, t, rest=rest: [t * profile(x), *rest]))
        with pytest.raises(InputError, match=cause) if cause else nullcontext():
            check_solution(exact, end=1.0)
