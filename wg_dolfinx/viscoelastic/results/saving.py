"""A copy of a state that does not depend on the partition, from which a run can go on.

Checkpoints hold these arrays and scalars, so their names, shapes and meanings must stay. Every
array has a row for each owned simplex. An *entry* is one component at one node, and a *side* is a
facet of the simplex. `stored_motion` and `stored_arms` define the order of the nodes.

    displacement, velocity   (simplex, entry)              the motion at the simplex's nodes
    trace_displacement       (simplex, side, entry)        the displacement on the facets
    trace_velocity           (simplex, side, entry)        the velocity on the facets
    reaction                 (simplex, side, entry)        the supports' force on the facets
    arm_stress               (simplex, arm, entry)         each Maxwell arm's stress
    arm_jump                 (simplex, arm, side, entry)   the same for its stabiliser
    given_strain             (simplex, entry)              the strain that causes no stress, if any
    given_jump               (simplex, side, entry)        the same for the stabiliser

The scalars are "time", "steps", "settled", the sums of energies, and "peak_0", "peak_1", ...: the
largest stress so far in each group of like cells, which error control needs. "point_force_0", ...
are the supports' forces by held point and axis. A state that lacks them is settled again.
"time" is on the user's clock. If that does not start at 0, there are also "start" and "elapsed".
`fingerprint.py` adds arrays and scalars that tell which problem the state belongs to.

A state is *settled* if it includes the response to any jump of the loads at its time. A material is
Maxwell *arms* side by side. The *stabiliser* is the springs that tie a cell to its facets.

Values on a facet are stored with each simplex that has it as a side. So the rows alone need to be
moved when the partition changes.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError, collective
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.results import fingerprint
from wg_dolfinx.viscoelastic.results.stored_arms import ArmConverter, StoredModes
from wg_dolfinx.viscoelastic.results.stored_motion import (
    StoredMotion,
    StoredSides,
    load_motion,
    save_motion,
)
from wg_dolfinx.viscoelastic.step.state import Instant, Unknowns

_PEAK_PREFIX = "peak_"
_POINT_PREFIX = "point_force_"

# Two given strains are the same if the square of their relative difference is below this. Saving
# and loading change a strain by round-off.
_SAME_STRAIN_SQUARED = 1e-20


@dataclass(frozen=True)
class State:
    """All that a problem needs to go on, on any number of ranks.

    Args:
        scalars: The time, counts and energies, the same on every rank.
        cells: Arrays with a row for each owned simplex.
    """

    scalars: dict[str, float]
    cells: dict[str, Floats]

    def __repr__(self) -> str:
        time = self.scalars.get("time", np.nan)
        steps = self.scalars.get("steps", np.nan)
        return f"<State at time {time:.10g}, step {steps:.0f}>"


def without_fingerprint(state: State) -> State:
    """A state for a checkpoint, which has its own way to recognise its case."""

    def others[T](by_name: dict[str, T]) -> dict[str, T]:
        prefix = fingerprint.PREFIX
        return {name: value for name, value in by_name.items() if not name.startswith(prefix)}

    return State(others(state.scalars), others(state.cells))


class StateConverter:
    """Converts between a `State` and an `Instant`, which is a state in this partition's layout.

    `save` makes a `State`, and `load` reads one, perhaps on other ranks. Both are collective.

    In an `Instant`, a strain or a stress is a flat vector of *modes*: coefficients in bases that
    depend on the partition. A `State` has values at nodes instead, as the two parts of a
    `StoredModes`: the `tensor` in the cells, and the `jump` of the stabiliser.

    Args:
        loads: The load case, with its body. A loaded state goes on under these loads.
        material_digests: What the function of that name gave for the model.
    """

    def __init__(self, loads: LoadCase, material_digests: Floats) -> None:
        self._loads = loads
        self._body = loads.body
        self._sides = StoredSides(loads.body.model)  # Converts values on the facets.
        self._modes = ArmConverter(loads.body, self._sides)  # Converts vectors of modes.
        self._fingerprint = fingerprint.Fingerprint(loads, self._sides, material_digests)

    def save(self, now: Instant) -> State:
        """A copy of a state. Its `sample`, if it has one, must be of the present loads."""
        state = self._bare_copy(now)
        state.scalars.update(self._fingerprint.scalars(now.unknowns.displacement))
        state.cells.update(self._fingerprint.arrays(now.sample))
        return state

    def _bare_copy(self, now: Instant) -> State:
        """A copy with no fingerprint."""
        arrays = self._save_arrays(now)

        timeline = self._body.timeline
        scalars = {
            "time": timeline.clock_time(now.time),
            "steps": float(now.steps),
            "settled": float(now.settled),
        }
        if timeline.start:
            scalars |= {"start": timeline.start, "elapsed": now.time}
        for group, peak in enumerate(now.peaks):
            scalars[f"{_PEAK_PREFIX}{group}"] = float(peak)
        for entry, force in enumerate(self._body.supports.force_at_points(now.reaction).flat):
            scalars[f"{_POINT_PREFIX}{entry}"] = float(force)
        # `sums` has this rank's share of each energy. The copy has the totals.
        for name, share in now.sums.items():
            scalars[name] = float(self._body.comm.allreduce(share))
        return State(scalars, arrays)

    def _save_arrays(self, now: Instant) -> dict[str, Floats]:
        body = self._body
        arrays = {}

        motions = {"displacement": now.unknowns.displacement, "velocity": now.velocity}
        for name, motion in motions.items():
            stored = save_motion(body.cells, self._sides, motion)
            arrays[name] = stored.in_cells
            arrays[f"trace_{name}"] = stored.on_sides

        on_traces = body.supports.force_on_traces(now.reaction)
        arrays["reaction"] = self._sides.save_forces(on_traces)

        arm_stresses = self._modes.save_arms(now.unknowns.arms)
        arrays["arm_stress"] = arm_stresses.tensor
        arrays["arm_jump"] = arm_stresses.jump

        # The given strain could be computed from the loads on loading. But the user may have
        # changed them by then, such as a temperature, so the one that the state has is saved.
        # `given_strains` lists the loads that give such a strain.
        # A state that was restored from other loads may have one without them.
        if self._loads.given_strains or now.unknowns.given is not None:
            given = now.unknowns.given
            if given is None:  # It stands for zero.
                strain_vector_size = body.arms.modes.layout.size
                given = np.zeros(strain_vector_size)
            stored_given = self._modes.save_modes(given)
            arrays["given_strain"] = stored_given.tensor
            arrays["given_jump"] = stored_given.jump
        return arrays

    def load(self, state: State, like: Instant) -> Instant:
        """The inverse of `save`. The result has a `sample` only if it balances the present loads.

        Args:
            state: The copy.
            like: Any state of this body. It tells which arrays and scalars a copy must have.

        Raises:
            InputError: If the copy belongs to another problem.
        """
        self._check(state, expected=self._bare_copy(like))
        arrays = state.cells
        scalars = state.scalars
        self._fingerprint.check(scalars, arrays)
        self._body.timeline.remember(_elapsed(state), scalars["time"])
        arm_stresses = self._modes.load_arms(StoredModes(arrays["arm_stress"], arrays["arm_jump"]))

        saved_given = None
        if "given_strain" in arrays:  # If its fault or temperature is gone, settling undoes it.
            stored_given = StoredModes(arrays["given_strain"], arrays["given_jump"])
            saved_given = self._modes.load_modes(stored_given)
        unknowns = Unknowns(arm_stresses, self._load_motion(arrays, "displacement"), saved_given)

        supports = self._body.supports
        at_points = _numbered(scalars, _POINT_PREFIX)
        has_point_forces = len(at_points) == supports.points.positions.size
        if not has_point_forces:
            at_points = np.zeros(supports.points.positions.size)
        reaction = supports.reaction_of(self._sides.load_forces(arrays["reaction"]), at_points)

        return Instant(
            time=_elapsed(state),
            unknowns=unknowns,
            velocity=self._load_motion(arrays, "velocity"),
            reaction=reaction,
            sums={name: self._share_of(scalars[name]) for name in like.sums},
            sample=self._balanced_sample(state, unknowns) if has_point_forces else None,
            settled=bool(scalars["settled"]) and has_point_forces,
            steps=int(scalars["steps"]),
            peaks=_numbered(scalars, _PEAK_PREFIX),
        )

    def _balanced_sample(self, state: State, saved: Unknowns) -> Floats | None:
        """The present loads at a state's time, unless the state may be out of balance with them.

        They are given as a *sample*, the few numbers that fix all the loads at one time.
        """
        time = _elapsed(state)
        if not state.scalars["settled"]:
            return None
        # With no fingerprint, a change in the forces cannot be seen. At time 0 it is harmless to
        # assume one, since no jump is reported there.
        if time == 0 and not fingerprint.is_in(state.cells):
            return None

        if self._fingerprint.has_other_terms(state.scalars, saved.displacement):
            return None

        loading = self._loads.loading
        try:
            loading.refresh()
            sample = loading.sample(time, side=+1)  # Just after any jump.
        except InputError:
            return None  # The user may be going back from a bad load, and mend it next.

        if self._fingerprint.has_other_loads(state.cells, sample):
            return None
        return sample if self._is_same_strain(self._loads.given(sample), saved.given) else None

    def _load_motion(self, arrays: dict[str, Floats], name: str) -> Motion:
        stored = StoredMotion(arrays[name], arrays[f"trace_{name}"])
        return load_motion(self._body.cells, self._sides, stored)

    def _share_of(self, total: float) -> float:
        """This rank's share of a sum over the ranks. The first rank takes it all."""
        return total if self._body.comm.rank == 0 else 0.0

    def _is_same_strain(self, strain: Floats | None, saved: Floats | None) -> bool:
        """Whether two flat vectors of modes differ only by round-off. `None` stands for zero."""
        zero = np.zeros(self._body.arms.modes.layout.size)
        strain = zero if strain is None else strain
        saved = zero if saved is None else saved
        # The rows are the difference and the saved strain, so one exchange gives both norms.
        squares_on_rank = np.square([strain - saved, saved]).sum(axis=1)
        difference_squared, size_squared = self._body.comm.allreduce(squares_on_rank)
        return bool(difference_squared <= _SAME_STRAIN_SQUARED * size_squared)

    def _check(self, state: State, expected: State) -> None:
        """Raise `InputError` unless a state has the scalars and the shapes of another."""
        with collective(self._body.comm):  # An error on any rank is raised on all.
            if not isinstance(state, State):
                raise InputError(f"Give a State, from state(), not a {type(state).__name__}.")

            start = state.scalars.get("start", 0.0)
            if start != self._body.timeline.start:
                raise InputError(
                    f"The state belongs to a run that starts at {start!r}, and this one starts at "
                    f"{self._body.timeline.start!r}. Make the problem with the same start."
                )

            # There are peaks only once error control has run.
            optional = (_PEAK_PREFIX, _POINT_PREFIX)
            needed = {name for name in expected.scalars if not name.startswith(optional)}
            has_scalars = needed <= state.scalars.keys()
            shapes = {name: array.shape for name, array in expected.cells.items()}
            if "given_strain" not in state.cells:  # A fault or a temperature may be new.
                shapes.pop("given_strain", None)
                shapes.pop("given_jump", None)
            has_arrays = all(
                name in state.cells and state.cells[name].shape == shape
                for name, shape in shapes.items()
            )
            if not (has_scalars and has_arrays):
                raise InputError(
                    "The state belongs to another mesh, degree or material. Restore it into the "
                    "problem that it came from."
                )


def _elapsed(state: State) -> float:
    """The time from the start of a state's run to the state."""
    return state.scalars.get("elapsed", state.scalars["time"])


def _numbered(scalars: dict[str, float], prefix: str) -> Floats:
    """Scalars such as "peak_0", "peak_1", ... as an array, which is empty if there are none."""
    count = sum(name.startswith(prefix) for name in scalars)
    return np.array([scalars[f"{prefix}{number}"] for number in range(count)])
