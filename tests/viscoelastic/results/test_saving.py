"""A saved state is all that a problem needs to go on."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from bodies import mapped, side, unstructured

import wg_dolfinx as wg


def wedge(comm=MPI.COMM_WORLD, dim=2, **options):
    """Two materials with different numbers of arms, a slanted roller, a driven side and a jump."""
    # The unit square or cube, sheared so that its left side is the plane x = y / 2.
    mesh = mapped(unstructured(dim, 2, comm), lambda x: [x[0] + 0.5 * x[1], *x[1:]])
    terms = [wg.PronyTerm(0.3, shear=0.4), wg.PronyTerm(3, shear=0.3, bulk=0.2)]
    materials = [
        wg.Prony(wg.Isotropic(E=2, nu=0.3), terms, region=lambda x: x[1] < 0.5),
        wg.Elastic(wg.Isotropic(E=5, nu=0.2), region=lambda x: x[1] > 0.5),
    ]
    conditions = [
        wg.Displacement(lambda x: np.isclose(x[0], 0.5 * x[1]), normal=0),
        wg.Velocity(side(1, 0), [0.1] + [0] * (dim - 1)),
        wg.Pressure(side(1, 1), lambda x, t: x[0] * ufl.cos(t), amplitude=[[1, 1], [1, 2]]),
    ]
    return wg.ViscoelasticProblem(mesh, materials, conditions, **options)


def readings(problem):
    """A probe, a reaction and some energies in one array. They show every part of a state."""
    dim = problem.space.shape[0]
    probe = problem.probes({"inside": [0.61, 0.33, 0.4][:dim]})()["inside"]
    at_probe = [probe.stress.ravel(), probe.displacement, probe.velocity]
    energy = problem.energy
    return np.hstack([*at_probe, problem.reaction(side(1, 0)), energy.work, energy.dissipated])


@pytest.mark.parametrize("options", [{}, {"dim": 3}, {"stabiliser": "diameter"}], ids=str)
@pytest.mark.parametrize("pause", [0.5, 1.0])  # The load jumps at time 1.
def test_a_restored_problem_goes_on_alike(options, pause):
    first = wedge(**options)
    second = wedge(**options)
    first.advance(pause, dt=0.25)
    second.restore(first.state())
    assert readings(second) == pytest.approx(readings(first), abs=1e-12)

    for problem in (first, second):
        problem.advance(2, dt=0.25)
    assert readings(second) == pytest.approx(readings(first), abs=1e-11)
    assert (second.time, second.steps) == (2, 8)


@pytest.mark.parallel
def test_a_state_moves_between_rank_counts():
    comm = MPI.COMM_WORLD
    shared = wedge(comm)
    alone = wedge(MPI.COMM_SELF)
    shared.advance(0.5, dt=0.25)
    state = shared.state()

    # Gather all ranks' rows, and put them in the order of the serial mesh's cells.
    num_owned = len(state.cells["displacement"])
    owned_cells = shared.space.mesh.topology.original_cell_index[:num_owned]
    cell_of_row = np.hstack(comm.allgather(owned_cells))
    serial_order = np.argsort(cell_of_row)[alone.space.mesh.topology.original_cell_index]
    gathered = {
        name: np.vstack(comm.allgather(rows))[serial_order] for name, rows in state.cells.items()
    }
    alone.restore(wg.State(state.scalars, gathered))

    for problem in (shared, alone):
        problem.advance(1.5, dt=0.25)
    assert readings(alone) == pytest.approx(readings(shared), abs=1e-11)


def test_a_state_of_another_problem_is_refused():
    with pytest.raises(wg.InputError, match="another mesh, degree or material"):
        wedge().restore(wedge(stabiliser="matched", degree=2).state())


def test_fields_keep_their_values_and_survive_closing():
    with wedge() as problem:
        before = problem.stress
        kept = before.x.array.copy()
        problem.step(0.5)
        after = problem.stress.x.array
    assert np.array_equal(before.x.array, kept)
    assert np.array_equal(problem.stress.x.array, after)
    assert not np.allclose(after, kept)
