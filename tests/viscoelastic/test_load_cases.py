"""One assembled and factored body serves many sets of loads."""

import numpy as np
import pytest
import ufl
from bodies import side, unit_box

import wg_dolfinx as wg
from wg_dolfinx.solvers.trace.solver import TraceSolver
from wg_dolfinx.viscoelastic.body import Body
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.integrators.evolution import Evolution
from wg_dolfinx.viscoelastic.integrators.initial import InitialData
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.results.fields import Fields
from wg_dolfinx.viscoelastic.step.steps import Steps

ELASTICITY = wg.Isotropic(E=2, nu=0)
MAXWELL = wg.Maxwell(ELASTICITY, relaxes="all", relaxation_time=1, expansion=0.01)
BASE = wg.Displacement(side(1, 0), [0.3, 0])
WARMING = wg.Temperature(lambda x, t: 300 + t)
DT = 0.5


def factored_body(mesh, material, conditions):
    body = Body(Model(mesh, [material], 1, None, has_z=True), conditions, "matched", "refuse")
    facets = [batch.facets for batch in body.cells.batches]
    return Steps(body, TraceSolver(body.model.space.trace, facets, body.supports.constraints), True)


class Case:
    """A load case on a shared body, with its own state."""

    def __init__(self, steps, conditions):
        self.loads = LoadCase(steps.body, conditions)
        start = InitialData(steps.body.model, None, None).instant(steps.body)
        self.evolution = Evolution(steps, self.loads, start, True)

    def displacement(self):
        motion = self.evolution.now.unknowns.displacement
        return Fields(self.loads).cell_part(motion, "u")


@pytest.mark.parallel
def test_cases_that_take_turns_share_the_factors_and_get_their_own_answers():
    mesh = unit_box(2, 4)
    steps = factored_body(mesh, MAXWELL, [BASE])
    middle = side(1, 0.5)
    # With nu = 0, a column under a load has uniaxial strain. Two steps double the elastic one.
    exact_by_case = [
        ([wg.Traction(side(1, 1), [0, 0.1])], lambda x: [0, 0.1 * x[1]]),
        ([wg.BodyForce([0, 0.2])], lambda x: [0, 0.2 * (x[1] - x[1] ** 2 / 2)]),
        ([wg.BodyForce([0, -0.6])], lambda x: [0, -0.6 * (x[1] - x[1] ** 2 / 2)]),
        ([BASE], lambda x: [0.3, 0]),
        ([wg.Fault(middle, [0.7, 0], side=[0, 1])], lambda x: [0.7 * step_at(x[1], 0.5), 0]),
    ]
    cases = [Case(steps, conditions) for conditions, _ in exact_by_case]

    for _ in range(2):
        for case in cases:
            case.evolution.euler_step(DT)

    assert steps.effort.factorisations == 2  # the elastic response, and the step
    x = ufl.SpatialCoordinate(mesh)
    for case, (_, exact) in zip(cases, exact_by_case, strict=True):
        assert wg.l2_norm(case.displacement() - ufl.as_vector(exact(x)), mesh, 6) < 1e-11
    steps.close()


def step_at(coordinate, level):
    return ufl.conditional(coordinate > level, 1, 0)


def test_nonlinear_cases_on_one_body_are_those_of_separate_problems():
    mesh = unit_box(2, 2)
    material = wg.Elastic(ELASTICITY, power_law=wg.PowerLaw(rate=1, stress=1, exponent=3))
    steps = factored_body(mesh, material, [BASE])
    all_conditions = [[BASE, wg.Traction(side(1, 1), [force, 0.1])] for force in (0.05, -0.2)]
    cases = [Case(steps, conditions) for conditions in all_conditions]

    for _ in range(2):
        for case in cases:
            case.evolution.euler_step(DT)

    for case, conditions in zip(cases, all_conditions, strict=True):
        with wg.ViscoelasticProblem(mesh, material, conditions) as alone:
            alone.advance(2 * DT, dt=DT)
            expected = alone.displacement.x.array
        assert np.allclose(case.displacement().x.array, expected, rtol=0, atol=1e-7)
    steps.close()


@pytest.mark.parametrize(
    "stranger", [wg.Displacement(side(1, 1), 0), wg.Spring(side(1, 1), 1.0), WARMING]
)
def test_a_case_cannot_change_the_body(stranger):
    steps = factored_body(unit_box(2, 2), MAXWELL, [BASE])
    with pytest.raises(wg.InputError, match="Make the body with it"):
        LoadCase(steps.body, [stranger])


def test_a_case_cannot_leave_out_a_temperature_that_shifts_the_times():
    shift = wg.Arrhenius(reference=300, energy=1e4)
    material = wg.Maxwell(ELASTICITY, relaxes="all", relaxation_time=1, thermal_shift=shift)
    steps = factored_body(unit_box(2, 2), material, [BASE, WARMING])
    with pytest.raises(wg.InputError, match="List it in every load case"):
        LoadCase(steps.body, [BASE])
