"""The loads and prescribed motions as vectors that change in time.

Each of them is an *action*: a field on some cells or facets, times an optional amplitude in time.
The field is split into *parts*. A `Standing` part is a product g(t) F(x), so its vector is a fixed
one times the factor g. A `Moving` part is no such product, and is integrated anew at each time.

A *sample* is one flat array that fixes all actions at one time. Its entries are called *columns*,
and the slice `part.columns` is one part's. A standing part has its factor there, times the
amplitude, alike on all ranks. A moving part has its whole vector on this rank. For two standing
parts and a moving one, a sample is

    [g1(t), g2(t), v[0], v[1], ...].

So the vectors are linear in the sample, and an integrator may interpolate between samples.

Most parts are a single *term*. But data on a grid in space and time are a sum of products, so a
standing part that holds such data has a term, and a column, for each product.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from dolfinx import fem

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.assembly.mapping import MeshMapping
from wg_dolfinx.assembly.snapshot import Snapshot
from wg_dolfinx.calculus.space import WeakSpace
from wg_dolfinx.calculus.values import is_zero
from wg_dolfinx.errors import named, on_any_rank
from wg_dolfinx.expressions.degrees import degrees_in_time
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.conditions.amplitude import Amplitude
from wg_dolfinx.viscoelastic.conditions.timeline import FROM_ZERO, Timeline
from wg_dolfinx.viscoelastic.loads.moving import Moving
from wg_dolfinx.viscoelastic.loads.parts import LoadTerm, Part
from wg_dolfinx.viscoelastic.loads.separation import separate
from wg_dolfinx.viscoelastic.loads.space.domain import Domain
from wg_dolfinx.viscoelastic.loads.standing import Standing
from wg_dolfinx.viscoelastic.loads.time import protocols
from wg_dolfinx.viscoelastic.loads.time.breaks import Breaks
from wg_dolfinx.viscoelastic.loads.time.knots import knots

# The roles of the actions that prescribe values, rather than forces.
_MOTIONS = ("displacement", "velocity", "slip")


class Resultant(NamedTuple):
    """The length, area or volume that an action covers, and the integral of each component."""

    extent: float
    total: Floats


class Loading:
    """All the actions of a problem. All methods but `vector` are collective.

    Take a `sample` at a time, and then ask `vector` for the loads of each role in it. An action's
    *role* is its kind, such as "traction" or "displacement".

    The vector of a force holds its integrals against the basis functions of the owned cells or
    facets. The vector of a motion holds the dofs of its L2 projection onto the traces (the unknowns
    on facets), on every local facet.

    Args:
        space: The weak space of the displacement.
        mapping: The shape of its mesh, and the geometry's factor in integrals, such as 2πr.
        actions: The loads and prescribed motions.
        time: The constant that stands for the elapsed time in their values.
        timeline: The clock on which their amplitudes are stated. The methods take elapsed times.

    Attributes:
        parts: The parts of all actions.
        terms: The terms of all parts, in the same order.
        term_slices: Where the terms of each part are in `terms`.
        size: The length of a sample.
        breaks: The times at which a load is known to jump or to bend.
        is_linear_between_breaks: Whether every load is linear in time between those times.
        revision: It grows whenever `refresh` takes up a change.
        warned: The kinds of warning about the loads in time that the user has had. The code that
            warns adds to this set, so that it gives no warning twice.

    Raises:
        InputError: If a value is not finite, or a grid does not cover its cells or facets.
    """

    def __init__(
        self,
        space: WeakSpace,
        mapping: MeshMapping,
        actions: Sequence[Action],
        time: fem.Constant,
        timeline: Timeline = FROM_ZERO,
    ) -> None:
        self.comm = space.mesh.comm
        self.timeline = timeline
        self._space = space
        self._mapping = mapping
        self.warned: set[str] = set()

        self.parts: list[Part] = []
        # `protocols.Part` is the interface by which the code in `loads.time` knows a `Part`.
        self.term_slices: dict[protocols.Part, slice] = {}
        self.terms: list[LoadTerm] = []
        self.size = 0
        for action in actions:
            if not is_zero(action.value):
                self._add_action(action, time)

        # It remembers the constants and functions in the actions, to tell when a user changes one.
        self._snapshot = Snapshot(action.value for action in actions)
        self.revision = 0
        self._is_half_read = False
        self._find_breaks()

    def _domain_of(self, action: Action) -> Domain:
        """The action's cells or facets, which turn its integrals into a vector.

        That vector is short: it has only the `domain.size` dofs that the action's parts fill.
        `domain.entries` tells where they lie among all the cells' or the traces' dofs.
        """
        return Domain(
            self._space,
            self._mapping,
            action.where,
            action.on_cells,
            width=math.prod(action.value.ufl_shape),  # The number of components.
            projected=action.role in _MOTIONS,
        )

    def _add_action(self, action: Action, clock: fem.Constant) -> None:
        """Split an action into parts, whose columns start where the sample ends so far."""
        domain = self._domain_of(action)
        # `separate` writes the value as a sum of products `factor(t) field(x)`, if it can.
        with named(action.name):  # An error gets the action's name.
            products = separate(action.value, clock)

        if products is None:
            # The field is no sum of products.
            self._add_part(Moving(action, domain, start=self.size, time=clock))
            return
        for product in products:
            if not is_zero(product.field) and not is_zero(product.factor):
                self._add_part(
                    Standing(action, domain, start=self.size, product=product, time=clock)
                )

    def _add_part(self, part: Part) -> None:
        """Append a part and its terms, and lengthen the sample by its columns."""
        part.follow(self.timeline)
        self.parts.append(part)
        self.term_slices[part] = slice(len(self.terms), len(self.terms) + len(part.terms))
        self.terms += part.terms
        self.size = part.columns.stop

    def _find_breaks(self) -> None:
        """Set `breaks` and `is_linear_between_breaks`."""
        # A source is one program or one amplitude. The bends of each stay apart, since a time that
        # one source repeats is a jump.
        bends_by_source = []
        jumps = []
        self.is_linear_between_breaks = True
        for part in self.parts:
            # `program` is the expression that depends on time, without the amplitude: g if the part
            # stands, and the whole field if it moves. Its knots are its times of bends and jumps.
            of_program = knots(part.program)
            # `t > 2000.1` turns true between two times of the clock. Its knot is at 2000.1 itself.
            bends_by_source.append(self.timeline.rounded(of_program.bends))
            jumps += self.timeline.rounded(of_program.jumps).tolist()

            # An `Amplitude` is a table, which bends at each row.
            if isinstance(part.amplitude, Amplitude):
                bends_by_source.append(part.amplitude.times)

            if not (of_program.is_linear_between and _keeps_linear(part)):
                self.is_linear_between_breaks = False

        # Tables have been moved to elapsed times. Formulas and functions read the clock instead.
        reads_clock = any(part.is_blind or any(part.program.in_time) for part in self.parts)
        self.breaks = Breaks(bends_by_source, jumps, self.timeline.resolution, reads_clock)

    @property
    def keeps_proportions(self) -> bool:
        """Whether all loads are fixed shapes times one and the same function of time."""
        standing = [part for part in self.parts if isinstance(part, Standing)]
        if len(standing) < len(self.terms):  # A part moves, or has a grid of times.
            return False
        return all(
            part.factor == other.factor and part.action.amplitude == other.action.amplitude
            for part, other in pairwise(standing)
        )

    def refresh(self) -> None:
        """Take up what the user changed in constants and functions."""
        if not on_any_rank(self.comm, self._is_half_read or self._snapshot.changed()):
            return

        # If this is cut short, the next call does it again, even if the change has been undone.
        self._is_half_read = True
        self.revision += 1
        for part in self.parts:
            part.refresh()
        self._find_breaks()
        self._snapshot.update()
        self._is_half_read = False

    def sample(self, time: float, side: int = 0) -> Floats:
        """The sample at a time, or its limit from before (`side` is -1) or after (+1).

        Raises:
            InputError: If a load is not finite then, or a grid does not cover it.
        """
        if side:
            time = self.breaks.beside(time, side)  # An instant earlier or later, clear of a break.
        by_time = self.samples(np.array([time], dtype=float))  # (1, column)
        return by_time[0]

    def samples(self, times: Floats) -> Floats:
        """The samples at some times, by time and column."""
        by_part = [part.values(times) for part in self.parts]  # Each is (time, column of the part).
        if not by_part:
            return np.zeros((len(times), 0))
        return by_part[0] if len(by_part) == 1 else np.hstack(by_part)

    def magnitudes(self, samples: Floats) -> Floats:
        """The size of each term, from one sample or several: (..., column) gives (..., term).

        It is the absolute value of a standing term's factor, and the Euclidean norm over all ranks
        of a moving term's vector. So it is the same on all ranks.
        """
        if not self.parts:
            return np.zeros((*samples.shape[:-1], 0))
        by_part = [part.magnitudes(samples[..., part.columns]) for part in self.parts]
        return np.concatenate(by_part, axis=-1)

    def vector(self, role: str, sample: Floats, size: int) -> Floats | None:
        """The sum of the vectors of the actions with one role, or `None` if there are none.

        Args:
            role: The role, such as "traction".
            sample: The loads at one time.
            size: The number of the cells' or the traces' dofs, whichever the role acts on.
        """
        parts = [part for part in self.parts if part.action.role == role]
        if not parts:
            return None

        total = np.zeros(size)
        for part in parts:
            # `part.vector` takes the part's own columns to its values at the dofs `domain.entries`.
            total[part.domain.entries] += part.vector(sample[part.columns])
        return total

    def resultant(self, action: Action, time: float) -> Resultant:
        """What one of the actions amounts to at a time. At a jump, its value after it counts."""
        parts = [part for part in self.parts if part.action is action]
        # An action's parts share one domain. An action that is zero has no parts, but an extent.
        domain = parts[0].domain if parts else self._domain_of(action)
        if time in self.breaks:
            time = self.breaks.beside(time, side=+1)  # An instant later.

        times = np.array([time], dtype=float)
        vector = np.zeros(domain.size)
        for part in parts:
            (columns,) = part.values(times)  # The part's columns of the sample at the one time.
            vector += part.vector(columns)
        return Resultant(domain.extent, domain.total(vector))


def _keeps_linear(part: Part) -> bool:
    """Whether a part's vector is piecewise linear in time, given that its `program` is."""
    # Even if a moving field is piecewise linear at each point, its integrals need not be.
    if part.is_moving:
        return False
    # A part is blind if only samples can tell how it changes, as with a Python amplitude.
    if part.is_blind:
        return False
    if part.action.amplitude is None:
        return True
    # The amplitude is linear between its rows, so the factor that it multiplies must be constant.
    # A program is a list of arithmetic steps, and `outputs` has the index of the one that gives g.
    (step_of_g,) = part.program.outputs
    degree_by_step = degrees_in_time(part.program)  # Their degrees as polynomials in time.
    return degree_by_step[step_of_g] == 0
