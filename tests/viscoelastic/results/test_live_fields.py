"""A live field holds the present state whenever the user's code runs."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from bodies import rollers, side, unit_box
from dolfinx import fem

import wg_dolfinx as wg
from wg_dolfinx.viscoelastic.results.fields import Fields

pytestmark = pytest.mark.parallel

NAMES = [
    *("stress", "full_stress", "von_mises"),
    *("displacement", "trace_displacement", "velocity", "trace_velocity"),
]
BAR = wg.Maxwell(wg.Isotropic(E=1, nu=0), relaxes="all", relaxation_time=1)
# The strain is 1 from time 0, and 3 from time 1.
STEPPED = [[0, 1], [1, 1], [1, 3]]


def stretched(mesh=None, amplitude=STEPPED, strain=1, dim=2, **options):
    mesh = mesh or unit_box(2, 2)
    pull = wg.Displacement(side(1, 1), y=strain, amplitude=amplitude)
    return wg.ViscoelasticProblem(mesh, BAR, [*rollers(dim), pull], **options)


def tension(stress):
    """σyy, which is uniform. It is read from the array alone, ghosts included."""
    size = stress.ufl_shape[0]
    values = stress.x.array.reshape(-1, size, size)[:, 1, 1]
    values = np.concatenate(stress.function_space.mesh.comm.allgather(values))
    assert np.ptp(values) < 1e-7
    return values.mean()


def assert_current(problem, fields):
    held = {name: field.x.array.copy() for name, field in fields.items()}  # Before any reading.
    for name, values in held.items():
        assert np.array_equal(values, getattr(problem, name).x.array), name


def test_a_form_is_built_once():
    with stretched() as problem:
        snapshot, live = problem.stress, problem.live("stress")
        form = fem.form(live[1, 1] * ufl.dx)
        for step in range(1, 4):
            problem.step(0.25)
            integral = MPI.COMM_WORLD.allreduce(fem.assemble_scalar(form))
            assert integral == pytest.approx(1.25**-step)
        assert tension(snapshot) == pytest.approx(1)
        assert problem.live("stress") is live


@pytest.mark.parametrize("how", [{"dt": 0.5}, {"tolerance": 1e-8}], ids=str)
def test_it_follows_the_callbacks_and_both_sides_of_a_jump(how):
    decay = 1.5**-2 if "dt" in how else np.exp(-1)  # Over a time of 1.
    with stretched() as problem:
        live = problem.live("stress")
        at_steps, at_jump = {}, []
        marching = problem.march(
            [0, 2],
            on_step=lambda time: at_steps.update({time: tension(live)}),
            on_jump=lambda _: at_jump.append(tension(live)),
            **how,
        )
        at_stops = [tension(live) for _ in marching]
    assert at_jump == pytest.approx([decay, decay + 2])
    assert at_steps[1] == pytest.approx(decay + 2)
    assert at_stops == pytest.approx([1, (decay + 2) * decay])


def test_it_follows_a_restore_and_a_changed_load():
    mesh = unit_box(2, 2)
    strain = fem.Constant(mesh, 1.0)
    with stretched(mesh, None, strain) as problem:
        live = problem.live("stress")
        strain.value = 2
        problem.advance(0, dt=1)
        assert tension(live) == pytest.approx(2)

        problem.step(1)
        state = problem.state()
        problem.step(1)
        problem.restore(state)
        assert tension(live) == pytest.approx(1)

        strain.value = 5  # It leaves the results that have been reached, until the next call.
        problem.restore(state)
        assert_current(problem, {"stress": live})
        problem.advance(1, dt=1)
        assert tension(live) == pytest.approx(4)


def test_it_follows_an_error_in_a_callback():
    def fail(_):
        raise KeyboardInterrupt

    with stretched() as problem:
        fields = {name: problem.live(name) for name in NAMES}
        with pytest.raises(KeyboardInterrupt):
            list(problem.march([2], dt=0.5, on_jump=fail))
        assert problem.time == 1
        assert_current(problem, fields)


def test_an_interrupt_while_they_are_written_leaves_none_behind(monkeypatch):
    named = Fields.named

    def interrupt_once(self, name, now):
        if name == "displacement":
            monkeypatch.undo()
            raise KeyboardInterrupt
        return named(self, name, now)

    with stretched() as problem:
        fields = {name: problem.live(name) for name in NAMES}
        monkeypatch.setattr(Fields, "named", interrupt_once)
        with pytest.raises(KeyboardInterrupt):
            problem.step(1)
        assert problem.time == 1
        assert_current(problem, fields)


def test_it_changes_no_result_and_only_what_is_asked_for_is_made(monkeypatch):
    with stretched() as plain, stretched() as watched:
        watched.live("von_mises")
        made = []
        named = Fields.named
        monkeypatch.setattr(Fields, "named", lambda *args: made.append(args[1]) or named(*args))
        plain.advance(2, dt=0.5)
        watched.advance(2, dt=0.5)
        assert made == ["von_mises"] * 4
        assert watched.solves == plain.solves
        assert np.array_equal(watched.stress.x.array, plain.stress.x.array)


def test_a_load_that_reads_it_lags_by_one_step():
    live = None

    def strain(time):
        return 1 + tension(live) if time > 0.25 else 1

    with stretched(amplitude=strain) as problem:
        live = problem.live("stress")
        stress, old_strain = 1, 1
        for _ in range(4):
            new_strain = 1 + stress
            stress = (stress + new_strain - old_strain) / 1.5
            old_strain = new_strain
        problem.step(0.5)
        problem.advance(2, dt=0.5)
        assert tension(live) == pytest.approx(stress)


def test_it_can_load_another_problem():
    mesh = unit_box(2, 2)
    with stretched(mesh, None) as first:
        pull = wg.Displacement(side(1, 1), y=first.live("stress")[1, 1])
        solid = wg.Elastic(wg.Isotropic(E=4, nu=0))
        with wg.ViscoelasticProblem(mesh, solid, [*rollers(2), pull]) as second:
            for _ in range(2):
                first.step(1)
                second.step(1)
            assert tension(second.stress) == pytest.approx(4 / 2**2)


BODIES = {
    "axisymmetric": lambda: stretched(plane="axisymmetric"),
    "3D": lambda: stretched(unit_box(3, 1), dim=3),
    "polygons": lambda: stretched(wg.box_mesh(MPI.COMM_WORLD, [[0, 0], [1, 1]], 2)),
    "late start": lambda: stretched(start=0.5),
    "paper": lambda: wg.MaxwellProblem(
        unit_box(2, 2), wg.Isotropic(mu=1, lam=1), body_force=[0, -1]
    ),
}


@pytest.mark.thorough
@pytest.mark.parametrize("body", BODIES)
def test_every_field_equals_its_snapshot(body):
    with BODIES[body]() as problem:
        fields = {name: problem.live(name) for name in NAMES}

        def check(_):
            assert_current(problem, fields)

        check(None)
        problem.advance(1.5, dt=0.5, on_step=check)
        problem.advance(2, tolerance=1e-4, on_step=check)
        check(None)


def test_a_wrong_name_is_refused():
    with stretched() as problem:
        for wrong in ("strain", problem.stress):
            with pytest.raises(wg.InputError, match=r"name of a field.*'full_stress'"):
                problem.live(wrong)
