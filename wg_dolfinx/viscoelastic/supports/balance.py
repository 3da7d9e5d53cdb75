"""Check that the loads on a free body are in balance, at every time at which they are used.

A load is in balance if it does no *work* on any rigid motion that the supports leave free. The work
on a unit translation is a net force, and that on a rotation is a net moment over the body's radius.
The *imbalance* is the work over the load's *magnitude*, the sum of the sizes of its nodal forces.

A *sample* is the few numbers that fix all the loads at one time. Each load is a sum of *terms*. A
term is a fixed vector, its *shape*, times one number of the sample. If it has no shape, the sample
holds its whole vector. A term's `part` is its slice of a sample, and its `places` are the dofs that
it loads. A *local vector* has each cell's own copy of its unknowns.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.errors import InputError, warn
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.loads.loading import Loading
from wg_dolfinx.viscoelastic.loads.parts import LoadTerm
from wg_dolfinx.viscoelastic.placement.site import MeshSite
from wg_dolfinx.viscoelastic.supports.free_body import FreeBody

# A larger imbalance than this gets a warning, once.
_SILENT_IMBALANCE = 1e-5
# A larger one than this is an error. The limit is raised where facets miss the body's true shape.
_ALLOWED_IMBALANCE = 1e-3
# An imbalance up to this is round-off, and no force is added to cancel it.
_ROUND_OFF_IMBALANCE = 1e-14
# The round-off in a work, as a share of the magnitude of a sample that is all ones.
_WORK_NOISE = 1e-15
# This share of the loads' peak magnitude is added to the present one. Otherwise the errors that are
# left of a load that has died away would count as a large imbalance.
_FADED = 1e-6
# To tell whether a load is passing through zero, it is sampled again this share of the time later.
_LOOK_AHEAD = 1e-6
# It is, if its magnitude is less than this share of the later one.
_PASSING_ZERO = 1e-6
# This is added to a magnitude, so that no load at all does not give 0 / 0.
_TINY = 1e-300
# A time up to this stands for "just after 0", and messages show it as 0.
_JUST_AFTER_ZERO = 1e-299


class _Resultants(NamedTuple):
    """The loads' work on each free motion, and their magnitude on the piece of mesh that it moves.

    Both are by sample and motion.
    """

    works: Floats
    magnitudes: Floats


class _TermWeights(NamedTuple):
    """The matrices that take a term's numbers in a sample to its `_Resultants`, by motion.

    Attributes:
        shape: The term's shape when they were made. It is replaced if the user changes a constant.
        to_works: It acts on the numbers.
        to_magnitudes: It acts on their absolute values.
    """

    shape: Floats | None
    to_works: Floats | sparse.csr_array
    to_magnitudes: Floats | sparse.csr_array


class BalancedLoading(Loading):
    """Loads that are refused at any time at which they would drive a free motion. Collective.

    Args:
        free: The free motions.
        site: The mesh.
        actions: The loads and prescribed motions.
    """

    def __init__(self, free: FreeBody, site: MeshSite, actions: Sequence[Action]) -> None:
        self._free = free
        self._curves = site.curves
        self._peak_magnitudes = np.zeros(len(free.freedoms))
        self._has_warned_of_imbalance = False
        self._weights_by_term: dict[int, _TermWeights] = {}
        super().__init__(site.model.space, site.model.mapping, actions, site.time)

    def samples(self, times: Floats) -> Floats:
        """The samples at some times, one a row. Raises `InputError` if one is out of balance."""
        samples = super().samples(times)
        self._check_balance(samples, times)
        return samples

    def relief(self, sample: Floats) -> Floats | None:
        """The body force that cancels a sample's imbalance, as a local vector. `None` is zero."""
        removed = self._free.removed
        if not len(removed):
            return None

        resultants = self._resultants(sample[None])
        works = resultants.works[0, removed]
        magnitudes = resultants.magnitudes[0, removed]
        if (np.abs(works) <= _ROUND_OFF_IMBALANCE * magnitudes).all():
            return None
        return self._free.balancing_force(works)

    @cached_property
    def _allowed_imbalance(self) -> float:
        return _ALLOWED_IMBALANCE + self._curves.imbalance()

    def _check_balance(self, samples: Floats, times: Floats) -> None:
        """Raise `InputError` for a large imbalance in some samples, and warn of a small one."""
        # One more sample, of all ones, gives the scale of the round-off.
        resultants = self._resultants(np.vstack([samples, np.ones(self.size)]))
        works = resultants.works[:-1]
        magnitudes = resultants.magnitudes[:-1]
        noise = _WORK_NOISE * resultants.magnitudes[-1]

        self._peak_magnitudes = np.maximum(self._peak_magnitudes, magnitudes.max(axis=0, initial=0))
        scales = magnitudes + _FADED * self._peak_magnitudes + _TINY
        imbalances = (np.abs(works) - noise) / scales  # (sample, motion)

        allowed = self._allowed_imbalance
        # The largest imbalance that needs no message. The warning is given only once.
        tolerated = allowed if self._has_warned_of_imbalance else _SILENT_IMBALANCE
        if imbalances.max(initial=0) > tolerated:
            # Where the loads pass through zero, round-off alone is left of them.
            later_samples = super().samples(np.multiply(times, 1 + _LOOK_AHEAD))
            later_magnitudes = self._resultants(later_samples).magnitudes
            imbalances[magnitudes < _PASSING_ZERO * later_magnitudes] = 0

        worst = imbalances.max(initial=0)
        if worst > allowed:
            problem = self._describe_imbalance(imbalances > allowed, works, times)
            raise InputError(f"{problem}. Balance the loads, or add a support that carries them.")
        if worst > tolerated:
            problem = self._describe_imbalance(imbalances > tolerated, works, times)
            self._has_warned_of_imbalance = True
            warn(
                self.comm,
                f"{problem}. That is little, and is spread over the body. Check the loads.",
            )

    def _describe_imbalance(self, is_driven: Mask, works: Floats, times: Floats) -> str:
        """Say what drives the first piece of the mesh that is driven, in the first such sample.

        Args:
            is_driven: Where the imbalance is too large, by sample and motion.
            works: The loads' work, by sample and motion.
            times: The time of each sample.
        """
        sample = int(is_driven.any(axis=1).argmax())
        driven = np.flatnonzero(is_driven[sample])
        first = self._free.freedoms[driven[0]]

        causes = []
        for number in driven:
            freedom = self._free.freedoms[number]
            if freedom.piece != first.piece:
                continue
            work = works[sample, number]
            if freedom.turns:
                resultant = f"a net moment of {work * freedom.radius:.4g}"
            else:
                resultant = f"a net force of {work:.4g}"
            causes.append(f"{resultant} drives the {freedom.name}")

        time = times[sample] if times[sample] > _JUST_AFTER_ZERO else 0
        listed = ", and ".join(causes)
        return f"The loads on {first.body} are not balanced at t = {time:g}: {listed}"

    def _resultants(self, samples: Floats) -> _Resultants:
        """The resultants on all ranks of some samples, which are one a row."""
        # Both are views of one array, so that one message sums them over the ranks.
        both = np.zeros((2, len(samples), len(self._free.freedoms)))
        works, magnitudes = both

        for number, term in enumerate(self.terms):
            if term.action.role in ("traction", "body"):
                weights = self._term_weights(number, term)
                values = samples[:, term.part].T  # (entry, sample)
                works += (weights.to_works @ values).T
                magnitudes += (weights.to_magnitudes @ np.abs(values)).T

        total_works, total_magnitudes = self.comm.allreduce(both)
        return _Resultants(total_works, total_magnitudes)

    def _term_weights(self, number: int, term: LoadTerm) -> _TermWeights:
        """The weights of the term with this number. They are kept while its shape stays."""
        known = self._weights_by_term.get(number)
        if known is not None and known.shape is term.shape:
            return known

        motions = self._free.in_cells if term.action.role == "body" else self._free.on_facets
        to_works = motions.displacements[:, term.places]
        to_magnitudes = motions.extents[:, term.places]
        if term.shape is not None:
            to_works = to_works @ term.shape[:, None]
            to_magnitudes = to_magnitudes @ np.abs(term.shape[:, None])

        self._weights_by_term[number] = _TermWeights(term.shape, to_works, to_magnitudes)
        return self._weights_by_term[number]
