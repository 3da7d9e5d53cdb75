"""What a notebook shows of the problems, their input and their results."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from bodies import rollers, side, unit_box
from dolfinx import fem
from dolfinx.mesh import meshtags

import wg_dolfinx as wg

SOLID = wg.Isotropic(E=2, nu=0.25)


def test_an_input_reads_like_its_call():
    mantle = wg.Maxwell(SOLID, relaxes="shear", viscosity=1e21)
    assert repr(mantle) == (
        "Maxwell(elasticity=Isotropic(E=2, nu=0.25), relaxes='shear', viscosity=1e+21)"
    )
    pull = wg.Traction(side(0, 1), [1, 0], amplitude=wg.Amplitude([[0, 0], [2, 1]]))
    assert repr(pull) == (
        "Traction(on=<function>, value=[1, 0], amplitude=Amplitude([[0, 0], [2, 1]]))"
    )


def test_large_inputs_are_only_named():
    mesh = unit_box(2, 2)
    long_ufl = sum(ufl.sin(n * ufl.SpatialCoordinate(mesh)[0]) for n in range(1, 30))
    function = fem.Function(fem.functionspace(mesh, ("P", 1)), name="T")
    tags = meshtags(mesh, 1, np.zeros(0, np.int32), np.zeros(0, np.int32))
    rows = np.column_stack([np.arange(500.0)] * 2)
    inputs = [
        wg.Prony(SOLID, [wg.PronyTerm(10.0**n, 0.01) for n in range(20)], shift=long_ufl),
        wg.Burgers(SOLID, [wg.KelvinUnit(1, 2)], viscosity=1, density=fem.Constant(mesh, 1.0)),
        wg.Elastic(wg.Anisotropic(np.eye(6)), region=np.arange(1000)),
        wg.Elastic(wg.Isotropic(E=function, nu=lambda x: 0.3)),
        wg.Displacement((tags, 1), [long_ufl, 0], amplitude=rows.tolist()),
        wg.Force(wg.Point(rows), [0, 1], amplitude=wg.Amplitude(rows)),
        wg.Temperature(function),
        wg.Spring(side(0, 0), long_ufl),
        wg.Fault(side(0, 0), [0, long_ufl], side=[1, 0]),
        wg.MaxwellForms(wg.WeakSpace(mesh, 2, shape=(2,)), SOLID),
    ]
    for given in inputs:
        assert type(given).__name__ in repr(given)
        assert len(repr(given)) < 160 and "0x" not in repr(given), repr(given)


@pytest.mark.parallel
def test_one_rank_may_show_a_problem_and_its_results():
    bar = wg.Maxwell(SOLID, relaxes="all", relaxation_time=1)
    conditions = [*rollers(2), wg.Displacement(side(1, 1), y=1)]
    with wg.ViscoelasticProblem(unit_box(2, 2), bar, conditions) as problem:
        if MPI.COMM_WORLD.rank == 0:
            assert repr(problem) == (
                "<ViscoelasticProblem in 2D, degree 1: Maxwell; 64 trace unknowns; time 0, step 0>"
            )
        assert not problem._has_started

        problem.step(0.5)
        response = problem.frequency_response([1, 10, 100])
        points = np.full((100, 2), 0.5)
        results = [problem, problem.state(), problem.energy, response, response.probes(points)]
        results += [problem.probes(points)(), problem.overview()]
    if MPI.COMM_WORLD.rank == 0:
        texts = [repr(result) for result in results]
        assert "time 0.5, step 1" in texts[0] and "time 0.5, step 1" in texts[1]
        assert "3 frequencies from 1 to 100" in texts[3]
        assert [text for text in texts if len(text) > 250 or "0x" in text] == []
