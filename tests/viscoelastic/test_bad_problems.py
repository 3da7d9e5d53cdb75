"""Bad input is refused with its cause, on every rank, before any solve."""

import math

import numpy as np
import pytest
import ufl
from bodies import from_cells, mapped, rollers, side, unit_box
from dolfinx import fem

import wg_dolfinx as wg

pytestmark = pytest.mark.parallel

STEEL = wg.Isotropic(E=200, nu=0.3)
SOLID = wg.Elastic(STEEL)
CLAMP = wg.Displacement(side(0, 0), 0)


@pytest.fixture(scope="module")
def mesh():
    return unit_box(2, 2)


def maxwell(**given):
    return wg.Maxwell(STEEL, **{"relaxes": "shear"} | given)


BAD_MATERIALS = {
    "E must be positive": lambda: wg.Elastic(wg.Isotropic(E=-1, nu=0.3)),
    "nu must be between": lambda: wg.Elastic(wg.Isotropic(E=1, nu=0.501)),
    "mu must be positive and finite": lambda: wg.Elastic(wg.Isotropic(mu=math.nan, lam=1)),
    "mu must be positive": lambda: wg.Elastic(wg.Isotropic(mu=lambda x: 0.9 - x[0], lam=1)),
    "positive definite tensor": lambda: wg.Elastic(wg.Isotropic(mu=1, lam=-1)),
    "not positive definite": lambda: wg.Elastic(wg.Anisotropic(np.diag([1, 1, 1, 1, 1, -1]))),
    "not symmetric": lambda: wg.Elastic(wg.Anisotropic(np.eye(6) + 0.1 * np.eye(6, k=1))),
    "Use a 3D mesh": lambda: wg.Elastic(wg.Anisotropic(np.eye(6) + 0.1)),
    "not E and mu": lambda: wg.Elastic(wg.Isotropic(E=1, mu=1)),
    "viscosity must be positive": lambda: maxwell(viscosity=0),
    "one of relaxation_time and viscosity": maxwell,
    "relaxes must be": lambda: maxwell(relaxes="bulk", viscosity=1),
    "sum to 1.2": lambda: wg.Prony(STEEL, [wg.PronyTerm(1, 0.6), wg.PronyTerm(2, 0.6)]),
    "between 0 and 1": lambda: wg.Prony(STEEL, [wg.PronyTerm(1, -0.1)]),
    "time must be positive": lambda: wg.Prony(STEEL, [wg.PronyTerm(0, 0.1)]),
    "has no material": lambda: wg.Elastic(STEEL, region=lambda x: x[0] < 0.5),
    "two materials: .* and coat": lambda: [
        SOLID,
        wg.Elastic(STEEL, region=lambda x: x[0] + x[1] > 1.4, name="coat"),
    ],
    "region has no cells": lambda: [SOLID, wg.Elastic(STEEL, region=lambda x: x[0] > 2)],
}


@pytest.mark.parametrize("message", BAD_MATERIALS)
def test_bad_material(mesh, message):
    with pytest.raises(wg.InputError, match=message):
        wg.ViscoelasticProblem(mesh, BAD_MATERIALS[message](), [CLAMP])


BAD_CONDITIONS = [
    ("prescribe the same motion", wg.Displacement(side(0, 0), x=1)),
    ("prescribe the same motion", wg.Velocity(side(0, 0), normal=1)),
    ("hold and load one direction", wg.Traction(side(0, 0), [1, 0])),
    ("hold and load one direction", wg.Pressure(side(0, 0), 1)),
    ("no facets", wg.Pressure(side(0, 3), 1)),
    ("no z component", wg.Displacement(side(0, 1), z=0)),
    ("shape", wg.Traction(side(0, 1), [1, 0, 0])),
    ("finite", wg.BodyForce([math.inf, 0])),
    ("finite", wg.BodyForce(lambda x, t: [ufl.sqrt(0.9 - x[0]), 0])),
    ("numbers or UFL", wg.Pressure(side(0, 1), "2 * x")),
    ("must not decrease", wg.Pressure(side(0, 1), 1, amplitude=[[1, 0], [0, 1]])),
    ("A condition is", "clamped"),
]


@pytest.mark.parametrize(("message", "condition"), BAD_CONDITIONS)
def test_bad_condition(mesh, message, condition):
    with pytest.raises(wg.InputError, match=message):
        wg.ViscoelasticProblem(mesh, SOLID, [CLAMP, condition])


def test_a_repeated_support_is_no_conflict(mesh):
    pull = [wg.Displacement(side(0, 1), x=0.1), wg.Displacement(lambda x: x[0] > 0.999, x=0.1)]
    problem = wg.ViscoelasticProblem(mesh, SOLID, [*rollers(2), *pull], plane="stress")
    assert problem.reaction(side(0, 1)) == pytest.approx([20, 0])


@pytest.mark.parametrize(
    ("dim", "supports", "motion"),
    [
        (2, [], "translation along x, translation along y, rotation"),
        (2, [wg.Displacement(side(0, 0), x=0)], r"translation along y\."),
        (
            2,
            [wg.Displacement(side(0, 1), y=0), wg.Displacement(side(1, 0), x=0)],
            r"rotation about the point \(1, 0\)\.",
        ),
        (3, rollers(2), r"translation along z\."),
        (3, [wg.Velocity(side(2, 0), normal=0)], "along x, translation along y, rotation about z"),
    ],
)
def test_a_free_rigid_motion_is_named(dim, supports, motion):
    with pytest.raises(wg.InputError, match=f"rigid motion of the body free: .*{motion}"):
        wg.ViscoelasticProblem(unit_box(dim, 2), SOLID, supports)


def test_sliding_along_a_slanted_roller():
    mesh = mapped(unit_box(2, 2), lambda x: [x[0], x[1] + 0.75 * x[0]])
    roller = wg.Displacement(lambda x: np.isclose(x[1], 0.75 * x[0]), normal=0)
    with pytest.raises(wg.InputError, match=r"translation along \(-?0.8, -?0.6\)"):
        wg.ViscoelasticProblem(mesh, SOLID, [roller])


def test_a_piece_that_hangs_by_one_vertex_is_free():
    mesh = from_cells([[0, 0], [1, 0], [0, 1], [2, 0], [2, 1]], [[0, 1, 2], [1, 3, 4]])
    with pytest.raises(wg.InputError, match="rigid motion of the piece"):
        wg.ViscoelasticProblem(mesh, SOLID, [CLAMP])


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("at least 1", {"degree": 0}),
        ("plane is", {"plane": "cylindrical"}),
        ("Unknown stabiliser", {"stabiliser": "best"}),
        ("symmetric", {"initial_stress": [[0, 1], [0, 0]]}),
        ("not finite", {"initial_displacement": lambda x: [ufl.ln(0.9 - x[0]), 0]}),
    ],
)
def test_bad_option(mesh, message, options):
    with pytest.raises(wg.InputError, match=message):
        wg.ViscoelasticProblem(mesh, SOLID, [CLAMP], **options)


@pytest.mark.parametrize(
    ("message", "end", "options"),
    [
        ("positive", 1, {"dt": 0}),
        ("positive", 1, {"dt": math.nan}),
        ("does not divide .* such as 0.25", 1, {"dt": 0.3}),
        ("not both", 1, {"dt": 0.5, "tolerance": 1e-3}),
        ("tolerance must be", 1, {"tolerance": 2}),
        ("rise from the present time", -1, {"dt": 0.5}),
        ("Give dt", 1, {}),
    ],
)
def test_bad_stepping(mesh, message, end, options):
    problem = wg.ViscoelasticProblem(mesh, SOLID, [CLAMP])
    with pytest.raises(wg.InputError, match=message):
        problem.advance(end, **options)
    assert problem.solves == 0


def test_a_load_that_stops_being_finite_loses_nothing(mesh):
    load = wg.Traction(side(0, 1), lambda x, t: [ufl.sqrt(1 - t), 0], name="The pull")
    problem = wg.ViscoelasticProblem(mesh, SOLID, [*rollers(2), load])
    with pytest.raises(wg.InputError, match=r"The pull is not finite at t = 1\.5"):
        problem.advance(3, dt=0.75)
    assert problem.time == 0.75
    assert problem.reaction(side(0, 0)) == pytest.approx([-0.5, 0])


def test_a_changed_modulus_is_not_ignored(mesh):
    E = fem.Constant(mesh, 1.0)
    problem = wg.ViscoelasticProblem(mesh, wg.Elastic(wg.Isotropic(E=E, nu=0.3)), [CLAMP])
    problem.step(1)
    E.value = 2
    with pytest.raises(wg.InputError, match="read once"):
        problem.step(1)


def test_a_probe_takes_a_group_of_one_point_only(mesh):
    with pytest.raises(wg.InputError, match="'two' needs 2 finite coordinates"):
        points = {"one": np.array([[1, 1]]), "two": np.eye(2)}
        wg.ViscoelasticProblem(mesh, SOLID, [CLAMP]).probes(points)


def test_a_probe_outside_the_mesh(mesh):
    with pytest.raises(wg.InputError, match=r"'far' .* outside the mesh"):
        wg.ViscoelasticProblem(mesh, SOLID, [CLAMP]).probes({"near": [1, 1], "far": [1.01, 1]})
