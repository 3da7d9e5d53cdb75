"""Check that the loads on a free body are in balance, at every time at which they are used.

A load is in balance if it does no *work* on any rigid motion that the supports leave free. The work
on a unit translation is a net force, and that on a rotation is a net moment over the body's radius.
The load's *magnitude* is the sum of the sizes of its nodal forces. For each time and free motion,

    imbalance = (|work| - round-off in the work) / (magnitude + _FADED × peak magnitude so far).

An imbalance that is small enough to come from the mesh or the quadrature is cancelled by a body
force, the *relief*. That is done silently up to `_SILENT_IMBALANCE`, and with one warning up to
`_ALLOWED_IMBALANCE`. A larger one is the user's mistake, unless the loads are passing through zero.
A moment that flat facets on a curve explain gets no warning: any pressure on a planet has one.

A *sample* is the vector of numbers that fixes all the loads at one time. A *freedom* is one free
motion of one connected piece of the mesh.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.errors import InputError, warn
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.loads.loading import Loading
from wg_dolfinx.viscoelastic.placement.site import MeshSite
from wg_dolfinx.viscoelastic.supports.free_body import FreeBody
from wg_dolfinx.viscoelastic.supports.resultants import ResultantFinder

# A larger imbalance than this gets a warning, once.
_SILENT_IMBALANCE = 1e-5
# A larger one than this is an error. The limit is raised where facets miss the body's true shape.
_ALLOWED_IMBALANCE = 1e-3
# If every |work| is at most this share of its magnitude, it is round-off, and gets no relief.
_ROUND_OFF_IMBALANCE = 1e-14
# The round-off in a work, as a share of the magnitude of a sample that is all ones.
_WORK_NOISE = 1e-15
# This share of the loads' peak magnitude is added to the present one. Otherwise the errors that are
# left of a load that has died away would count as a large imbalance.
_FADED = 1e-6
# Loads that pass through zero are mere round-off at that time, which need not be in balance. To
# tell, they are sampled again, later by this share of the time.
_LOOK_AHEAD = 1e-6
# They are passing through zero if their magnitude is less than this share of the later one.
_PASSING_ZERO = 1e-6
# This is added to a magnitude, so that no load at all does not give 0 / 0.
_TINY = 1e-300


class BalancedLoading(Loading):
    """Loads that are refused at any time at which they would drive a free motion. Collective.

    `load_case.py` uses it in place of a plain `Loading` for a free body. It checks each sample that
    it makes. The caller adds the `relief` of a sample to that sample's load.

    Args:
        free: The body's free motions, which are its `freedoms`.
        site: The mesh.
        actions: The loads and prescribed motions.
    """

    def __init__(self, free: FreeBody, site: MeshSite, actions: Sequence[Action]) -> None:
        self._free = free
        self._curves = site.curves
        self._peak_magnitudes = np.zeros(len(free.freedoms))  # Over all samples checked so far.
        self._has_warned_of_imbalance = False
        # This finds the works and magnitudes, from samples and the loads' summands, `self.terms`.
        # It sums them over the ranks, so all ranks decide alike.
        self._finder = ResultantFinder(site.model.comm, free)
        super().__init__(site.model.space, site.model.mapping, actions, site.time, site.timeline)

    def samples(self, times: Floats) -> Floats:
        """The samples at some times, one a row. Raises `InputError` if one is out of balance."""
        samples = super().samples(times)
        self._check_balance(samples, times)
        return samples

    def relief(self, sample: Floats) -> Floats | None:
        """The body force that cancels a sample's imbalance. `None` is zero.

        It is a local vector: one with each cell's own copy of its unknowns.
        """
        # The finder takes (sample, entry), and gives (sample, freedom). There is one sample.
        resultants = self._finder.find(self.terms, sample[None])
        works = resultants.works[0]
        magnitudes = resultants.magnitudes[0]
        if (np.abs(works) <= _ROUND_OFF_IMBALANCE * magnitudes).all():
            return None
        return self._free.balancing_force(works)

    @cached_property
    def _allowed_imbalance(self) -> float:
        """The limit, plus what flat facets on a curved boundary may add to a balanced load."""
        return _ALLOWED_IMBALANCE + self._curves.imbalance()

    @cached_property
    def _silent_imbalances(self) -> Floats:
        """For each freedom, the largest imbalance that needs no warning."""
        turns = [freedom.turns for freedom in self._free.freedoms]
        return _SILENT_IMBALANCE + np.where(turns, self._curves.imbalance(), 0)

    def _check_balance(self, samples: Floats, times: Floats) -> None:
        """Raise `InputError` for a large imbalance in some samples, and warn of a small one.

        It updates the peak magnitudes, so a verdict depends on the samples checked before it.
        """
        # A last row of all ones is added. It is no real load, and only scales the round-off.
        with_ones = np.vstack([samples, np.ones(self.size)])  # (sample + 1, entry)
        resultants = self._finder.find(self.terms, with_ones)
        works = resultants.works[:-1]  # (sample, freedom)
        magnitudes = resultants.magnitudes[:-1]  # (sample, freedom)
        noise = _WORK_NOISE * resultants.magnitudes[-1]  # (freedom,)

        self._peak_magnitudes = np.maximum(self._peak_magnitudes, magnitudes.max(axis=0, initial=0))
        scales = magnitudes + _FADED * self._peak_magnitudes + _TINY
        imbalances = (np.abs(works) - noise) / scales  # (sample, freedom)

        allowed = self._allowed_imbalance
        # The largest imbalance that needs no message. The warning is given only once.
        tolerated = allowed if self._has_warned_of_imbalance else self._silent_imbalances
        # Loads that pass through zero are excused. That takes more samples, so look only if needed.
        if (imbalances > tolerated).any():
            imbalances[self._are_passing_zero(magnitudes, times)] = 0

        if (imbalances > allowed).any():
            problem = self._describe_imbalance(imbalances > allowed, works, times)
            raise InputError(f"{problem}. Balance the loads, or add a support that carries them.")
        if (imbalances > tolerated).any():
            problem = self._describe_imbalance(imbalances > tolerated, works, times)
            self._has_warned_of_imbalance = True
            warn(
                self.comm,
                f"{problem}. That is little, and is spread over the body. Check the loads.",
            )

    def _are_passing_zero(self, magnitudes: Floats, times: Floats) -> Mask:
        """Where the loads are far smaller than they are a moment later, by sample and freedom."""
        # The base class samples without a check, which would otherwise call this method again.
        later_samples = super().samples(np.multiply(times, 1 + _LOOK_AHEAD))
        later_magnitudes = self._finder.find(self.terms, later_samples).magnitudes
        return magnitudes < _PASSING_ZERO * later_magnitudes

    def _describe_imbalance(self, is_driven: Mask, works: Floats, times: Floats) -> str:
        """Describe the first sample that is out of balance, for one connected piece of the mesh.

        Args:
            is_driven: Where the imbalance is too large, by sample and freedom.
            works: The loads' work, by sample and freedom.
            times: The time of each sample.
        """
        sample = int(is_driven.any(axis=1).argmax())
        driven = np.flatnonzero(is_driven[sample])
        # A freedom's `name` and `body` are the words for its motion and for its piece.
        first = self._free.freedoms[driven[0]]

        causes = []
        for number in driven:
            freedom = self._free.freedoms[number]
            if freedom.piece != first.piece:
                continue
            work = works[sample, number]
            if freedom.turns:  # It is a rotation by the angle 1 / radius.
                resultant = f"a net moment of {work * freedom.radius:.4g}"
            else:
                resultant = f"a net force of {work:.4g}"
            causes.append(f"{resultant} drives the {freedom.name}")

        time = self.timeline.text(float(times[sample]))
        listed = ", and ".join(causes)
        return f"The loads on {first.body} are not balanced at t = {time}: {listed}"
