"""The loads and prescribed motions as vectors that change in time.

Each of them is an *action*: a field on some cells or facets. Its vector is a sum of *terms*, which
are grouped in *parts*. A term is either a fixed vector times a factor in time, or a vector that is
integrated anew at each time.

A *sample* is one flat array that fixes all actions at one time. It has the factor of each term of
the first kind, and the whole vector of each of the second. So the vectors are linear in the sample,
and an integrator may interpolate between samples.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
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
from wg_dolfinx.viscoelastic.loads.parts import LoadTerm, Moving, Part, Standing
from wg_dolfinx.viscoelastic.loads.separation import separate
from wg_dolfinx.viscoelastic.loads.space.domain import Domain
from wg_dolfinx.viscoelastic.loads.time.breaks import Breaks
from wg_dolfinx.viscoelastic.loads.time.factors import knots

# The roles of the actions that prescribe values, rather than forces.
_MOTIONS = ("displacement", "velocity", "slip")


class Resultant(NamedTuple):
    """The length, area or volume that an action covers, and the integral of each component."""

    extent: float
    total: Floats


class Loading:
    """All the actions of a problem. All methods but `vector` are collective.

    The vector of a force holds its integrals against the basis functions of the owned cells or
    facets. That of a motion holds the dofs of its L2 projection onto the traces, on every local
    facet.

    Args:
        space: The weak space of the displacement.
        mapping: The shape of its mesh, with the weight of every integral.
        actions: The loads and prescribed motions.
        time: The constant that stands for the time in their values.

    Attributes:
        parts: The parts of all actions.
        terms: The terms of all parts, in the same order.
        term_slices: Where the terms of each part are in `terms`.
        size: The length of a sample.
        breaks: The times at which a load is known to jump or to bend.
        predictable: Whether every load is linear in time between those times.
        warned: The kinds of warning about the loads in time that the user has had.

    Raises:
        InputError: If a value is not finite, or a grid does not cover its cells or facets.
    """

    def __init__(
        self,
        space: WeakSpace,
        mapping: MeshMapping,
        actions: Sequence[Action],
        time: fem.Constant,
    ) -> None:
        self.comm = space.mesh.comm
        self._space = space
        self._mapping = mapping
        self.warned: set[str] = set()

        self.parts: list[Part] = []
        self.term_slices: dict[Part, slice] = {}
        self.terms: list[LoadTerm] = []
        self.size = 0
        for action in actions:
            if not is_zero(action.value):
                self._add_action(action, time)

        self._data = Snapshot(action.value for action in actions)
        self._find_breaks()

    def _domain_of(self, action: Action) -> Domain:
        return Domain(
            self._space,
            self._mapping,
            action.where,
            action.on_cells,
            width=math.prod(action.value.ufl_shape),
            projected=action.role in _MOTIONS,
        )

    def _add_action(self, action: Action, time: fem.Constant) -> None:
        domain = self._domain_of(action)
        with named(action.name):
            products = separate(action.value, time)

        if products is None:
            self._add_part(Moving(action, domain, self.size, time))
            return
        for product in products:
            if not is_zero(product.field) and not is_zero(product.factor):
                self._add_part(Standing(action, domain, self.size, product, time))

    def _add_part(self, part: Part) -> None:
        self.parts.append(part)
        self.term_slices[part] = slice(len(self.terms), len(self.terms) + len(part.terms))
        self.terms += part.terms
        self.size = part.columns.stop

    def _find_breaks(self) -> None:
        tables = []
        jumps = []
        self.predictable = True
        for part in self.parts:
            of_expression = knots(part.program)
            tables.append(of_expression.bends)
            jumps += of_expression.jumps.tolist()
            is_linear = of_expression.linear and isinstance(part, Standing) and not part.is_blind

            amplitude = part.action.amplitude
            if isinstance(amplitude, Amplitude):
                tables.append(amplitude.times)
                # The table is linear between its rows, so the other factor must be constant there.
                factor = part.program.outputs[0]
                is_linear = is_linear and degrees_in_time(part.program)[factor] == 0

            if not is_linear:
                self.predictable = False
        self.breaks = Breaks(tables, jumps)

    def refresh(self) -> bool:
        """Take up what the user changed in constants and functions. Says if there was anything."""
        if not on_any_rank(self.comm, self._data.changed()):
            return False

        for part in self.parts:
            part.refresh()
        self._find_breaks()
        self._data.update()
        return True

    def sample(self, time: float, side: int = 0) -> Floats:
        """The sample at a time, or its limit from before (`side` is -1) or after (+1).

        Raises:
            InputError: If a load is not finite then, or a grid does not cover it.
        """
        if side:
            time = self.breaks.beside(time, side)
        return self.samples(np.array([time], dtype=float))[0]

    def samples(self, times: Floats) -> Floats:
        """The samples at some times, by time and column."""
        by_part = [part.values(times) for part in self.parts]
        if not by_part:
            return np.zeros((len(times), 0))
        return by_part[0] if len(by_part) == 1 else np.hstack(by_part)

    def magnitudes(self, samples: Floats) -> Floats:
        """The size of each term in some samples, on the last axis. It is the same on all ranks."""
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
            total[part.domain.entries] += part.vector(sample[part.columns])
        return total

    def resultant(self, action: Action, time: float) -> Resultant:
        """What one of the actions amounts to at a time. At a jump, its value after it counts."""
        parts = [part for part in self.parts if part.action is action]
        domain = parts[0].domain if parts else self._domain_of(action)
        if time in self.breaks:
            time = self.breaks.beside(time, +1)

        times = np.array([time], dtype=float)
        vector = np.zeros(domain.size)
        for part in parts:
            vector += part.vector(part.values(times)[0])
        return Resultant(domain.extent, domain.total(vector))
