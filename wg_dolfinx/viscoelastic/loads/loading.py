"""The loads and prescribed motions as vectors that change in time."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from dolfinx import fem

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.assembly.mapping import MeshMapping
from wg_dolfinx.assembly.snapshot import Snapshot
from wg_dolfinx.calculus.space import WeakSpace
from wg_dolfinx.calculus.values import is_zero
from wg_dolfinx.errors import named, on_any_rank
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.conditions.amplitude import Amplitude
from wg_dolfinx.viscoelastic.loads.parts import Moving, Part, Standing
from wg_dolfinx.viscoelastic.loads.separation import separate
from wg_dolfinx.viscoelastic.loads.space.domain import Domain
from wg_dolfinx.viscoelastic.loads.time.breaks import Breaks
from wg_dolfinx.viscoelastic.loads.time.factors import knots

_MOTIONS = ("displacement", "velocity", "slip")


class Loading:
    """All actions. A sample is a flat vector that holds them at one time, and is linear in them.

    An action on cells gives moments against the cell space, or against its scalar twin. One on
    facets gives a trace vector: for a motion Qb of it on every local facet, and else moments on
    the owned ones. All methods but `vector` are collective.

    Args:
        space: The weak space of the displacement.
        mapping: The shape of its mesh, with the weight of every integral.
        actions: The loads and prescribed motions.
        time: The constant that stands for the time in their values.

    Attributes:
        terms: The vectors that the actions are sums of.
        parts: The same, in the groups that are sampled together.
        size: The length of a sample.
        breaks: The times at which a load is known to jump or to bend.
        predictable: Whether every load is linear between those times.
        warned: The kinds of doubt about the loads in time that the user has been told of.

    Raises:
        InputError: If a value is not finite, or a grid does not cover its place.
    """

    def __init__(
        self,
        space: WeakSpace,
        mapping: MeshMapping,
        actions: Sequence[Action],
        time: fem.Constant,
    ) -> None:
        self._space, self.comm, self._mapping = space, space.mesh.comm, mapping
        self.parts: list[Part] = []
        self.warned: set[str] = set()
        self.size = 0
        for action in actions:
            if not is_zero(action.value):
                self._add(action, time)
        self.terms = [term for part in self.parts for term in part.terms]
        self._data = Snapshot(action.value for action in actions)
        self._find_breaks()

    def _place(self, action: Action) -> Domain:
        width, projected = math.prod(action.value.ufl_shape), action.role in _MOTIONS
        return Domain(self._space, self._mapping, action.where, action.on_cells, width, projected)

    def _add(self, action: Action, time: fem.Constant) -> None:
        place = self._place(action)
        with named(action.name):
            products = separate(action.value, time)
        if products is None:
            self._append(Moving(action, place, self.size, time))
        for product in products or ():
            if not is_zero(product.field) and not is_zero(product.factor):
                self._append(Standing(action, place, self.size, product, time))

    def _append(self, part: Part) -> None:
        self.parts.append(part)
        self.size = part.columns.stop

    def _find_breaks(self) -> None:
        tables, jumps, self.predictable = [], [], True
        for part in self.parts:
            found, amplitude = knots(part.program), part.action.amplitude
            tables.append(found.bends)
            jumps += found.jumps.tolist()
            linear = found.linear and isinstance(part, Standing) and not part.is_blind
            if isinstance(amplitude, Amplitude):
                tables.append(amplitude.times)
                linear &= part.program.degrees(in_time=True)[part.program.outputs[0]] == 0
            self.predictable &= linear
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
        """The loads at a time, or their limit from the left (-1) or the right (+1).

        Raises:
            InputError: If a load is not finite then, or a grid does not cover it.
        """
        return self.samples(np.array([self.breaks.beside(time, side) if side else time], float))[0]

    def samples(self, times: Floats) -> Floats:
        """The samples at some times, one a row."""
        values = [part.values(times) for part in self.parts]
        return values[0] if len(values) == 1 else np.hstack([np.zeros((len(times), 0)), *values])

    def magnitudes(self, samples: Floats) -> Floats:
        """The size of each term (last axis) in some samples, the same on all ranks."""
        sizes = [part.magnitudes(samples[..., part.columns]) for part in self.parts]
        return np.concatenate([samples[..., :0], *sizes], axis=-1)

    def vector(self, role: str, sample: Floats, size: int) -> Floats | None:
        """The sum of the terms with a role in a vector of this size, or `None` if it has none."""
        total = None
        for part in self.parts:
            if part.action.role == role:
                total = np.zeros(size) if total is None else total
                total[part.place.entries] += _summed(part, sample[part.columns])
        return total

    def resultant(self, action: Action, time: float) -> tuple[float, Floats]:
        """The length, area or volume of an action's place, and the integral of its value.

        Args:
            action: One of the actions.
            time: The time. At a jump, the value is the one after it.
        """
        parts = [part for part in self.parts if part.action is action]
        place, times = parts[0].place if parts else self._place(action), np.array([float(time)])
        if time in self.breaks:
            times[0] = self.breaks.beside(time, +1)
        vector = np.zeros(place.size)
        for part in parts:
            vector += _summed(part, part.values(times)[0])
        return place.extent, place.total(vector)


def _summed(part: Part, values: Floats) -> Floats | float:
    """The sum of a part's terms. Of a grid's many, only those near the time are not zero."""
    if isinstance(part, Moving):
        return values
    return sum(values[i] * part.terms[i].shape for i in values.nonzero()[0])
