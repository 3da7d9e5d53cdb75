"""The parts of a discrete problem, put together."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from mpi4py import MPI

from dolfinx import fem

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.assembly.snapshot import Snapshot
from wg_dolfinx.errors import InputError, named, on_any_rank
from wg_dolfinx.viscoelastic.conditions.kinds import Condition
from wg_dolfinx.viscoelastic.constitutive.arms import Arms
from wg_dolfinx.viscoelastic.discretisation.cells import Cells
from wg_dolfinx.viscoelastic.discretisation.contrast import warn_of_contrasts
from wg_dolfinx.viscoelastic.discretisation.model import Model, label
from wg_dolfinx.viscoelastic.loads.loading import Loading
from wg_dolfinx.viscoelastic.placement.site import MeshSite
from wg_dolfinx.viscoelastic.supports.conflicts import reconciled
from wg_dolfinx.viscoelastic.supports.faceted.sliding import Sliding
from wg_dolfinx.viscoelastic.supports.fixed import Supports, held_facets
from wg_dolfinx.viscoelastic.supports.free_body import BalancedLoading, FreeBody
from wg_dolfinx.viscoelastic.supports.rigid import ConnectedParts
from wg_dolfinx.viscoelastic.terms.stabilisers import Stabiliser
from wg_dolfinx.viscoelastic.terms.term import GivenStrain, Term, discretise

# Dashpots cannot move in no time. A step this much shorter than their time scale stands in.
_INSTANT = 1e-7


class Body:
    """All that does not change in time. Creating it checks the input; cells are assembled later.

    Args:
        model: The mesh, its spaces and its materials.
        conditions: As for `ViscoelasticProblem`, like `stabiliser` and `rigid_motions`.

    Attributes:
        site: The mesh, as conditions see it.
        supports: The unknowns that are fixed.
        free: The rigid motions that are removed.
        time: The constant that stands for the time in UFL.
        actions: The supports, the loads, and the data of the `given_strains`.
    """

    def __init__(
        self, model: Model, conditions: Sequence[Condition], stabiliser: Any, rigid_motions: str
    ) -> None:
        self.model, self.comm, self.cells = model, model.comm, Cells(model)
        self.stabiliser = Stabiliser(model, stabiliser)
        self.time = fem.Constant(model.mesh, 0.0)
        self.site = site = MeshSite(model, self.time)
        for part in model.parts:
            with named(part.name):
                site.check_region(part.material.region, part.name)
        added, plain = [], []
        for i, condition in enumerate(conditions):
            if not isinstance(condition, Condition):
                raise InputError(
                    "A condition is a Displacement, a Traction, a Spring or the like, "
                    f"not {condition!r}."
                )
            with named(name := label(condition, i)):
                added.append(discretise(condition, self, name))
                if added[-1] is None:
                    plain += condition.actions(site, name)
        if self.stabiliser.viscous and not model.is_linear:
            raise InputError(
                "The paper's dashpots do not follow a power law, or a shift that changes in time. "
                'Use the "matched" stabiliser.'
            )
        self._added = [term for term in added if isinstance(term, Term)]
        self.given_strains = [given for given in added if isinstance(given, GivenStrain)]
        self.actions = reconciled(site, plain)
        self.supports, self.free = self._hold(rigid_motions)
        self.actions += [action for given in self.given_strains for action in given.actions]
        loads = model.space, model.mapping, self.actions, self.time
        self.loading = BalancedLoading(self.free, *loads) if self.free.freedoms else Loading(*loads)
        own_weight = [] if isinstance(stabiliser, str) else [self.stabiliser.weight]
        term_data = [value for term in self._added for value in term.data]
        self._material_data = Snapshot(model.material_data() + own_weight + term_data)
        warn_of_contrasts(model)

    def _hold(self, rigid_motions: str) -> tuple[Supports, FreeBody]:
        supports = [action for action in self.actions if action.is_support]
        sliding, pieces = Sliding(self.site, supports), ConnectedParts(self.model)
        self._lenses = sliding.lenses
        freedoms = pieces.freedoms(*sliding.holds(self._added))
        for term in self._added:
            term.check_free(freedoms, pieces.of_facet)
        free = FreeBody(self.site, self.cells, pieces, freedoms, rigid_motions)
        sliding.warn_of_friction()
        pins = free.pins(held_facets(supports, len(sliding.means)))
        return Supports(self.model, supports, sliding, pins), free

    def check_materials(self) -> None:
        """Raise `InputError` if the data of a material have changed."""
        if on_any_rank(self.comm, self._material_data.changed()):
            raise InputError(
                "A constant or function of a material has changed, but materials are read once. "
                "Make a new problem, or write your own time loop with MaxwellForms."
            )

    def check_duration(self, end: float) -> None:
        """Let each term warn if it spoils a run that goes on to the time `end`. Collective."""
        for term in self._added:
            term.check_duration(end)

    @cached_property
    def _assembled(self) -> tuple[Arms, list[Term]]:
        self.check_materials()
        return self.stabiliser.terms(self.cells, self._lenses)

    @cached_property
    def arms(self) -> Arms:
        """The material's term."""
        return self._assembled[0]

    @cached_property
    def terms(self) -> list[Term]:
        """The other terms."""
        return self._assembled[1] + self._added

    @cached_property
    def fastest_rate(self) -> float:
        """The rate of the fastest arm or term. It is 0 for an elastic body."""
        rates = [rates.max() for rates in self.arms.rates] + [term.rate() for term in self.terms]
        return self.comm.allreduce(float(max(rates, default=0)), MPI.MAX)

    @cached_property
    def instant(self) -> float:
        """The step that gives the response to a sudden load."""
        viscous = on_any_rank(self.comm, any(term.rate() for term in self.terms))
        return _INSTANT / self.fastest_rate if viscous else 0.0

    def force(self, displacement: Floats, velocity: Floats | None = None) -> Floats | None:
        """The force of the terms, as a local vector, or `None` for zero."""
        forces = [f for term in self.terms if (f := term.force(displacement, velocity)) is not None]
        return sum(forces[1:], forces[0]) if forces else None

    def given(self, sample: Floats) -> Floats | None:
        """The sum of the given strains for a sample of the loads, or `None` if there are none."""
        strains = [given.strain(sample) for given in self.given_strains]
        return sum(strains[1:], strains[0]) if strains else None

    def flows(self, velocity: Floats) -> list[Floats]:
        """`Term.flow` of the terms that dissipate."""
        return [flow for term in self.terms if (flow := term.flow(velocity)) is not None]

    def stored(self, arms: Floats, displacement: Floats) -> float:
        """This rank's potential energy."""
        return self.arms.stored(arms) + self.potential(displacement)

    def potential(self, displacement: Floats) -> float:
        """The terms' share of `stored`."""
        force = self.force(displacement)
        return 0.0 if force is None else -float(force @ displacement) / 2
