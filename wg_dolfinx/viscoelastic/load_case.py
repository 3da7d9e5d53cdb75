"""One set of loads on a body. A body can serve many, with the same factored matrices.

A load case has all that changes only the right-hand side: forces, the values that the supports
prescribe, and given strains such as a fault's slip. Each is an *action*: a field on some facets or
cells. A *sample* is a flat array that fixes all the actions at one time. An integrator uses it so:

    sample = load_case.loading.sample(time)
    forcing = load_case.forcing(sample)  # The vectors that a step takes.

All vectors are for this rank's cells and facets only.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError, named
from wg_dolfinx.viscoelastic.body import Body, with_names
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.conditions.kinds import Condition, Support
from wg_dolfinx.viscoelastic.forcing import BodyLoad, Forces, Forcing
from wg_dolfinx.viscoelastic.loads.loading import Loading
from wg_dolfinx.viscoelastic.supports.balance import BalancedLoading
from wg_dolfinx.viscoelastic.supports.crowded_points import warn_of_missed_points
from wg_dolfinx.viscoelastic.supports.lost_loads import check_loads
from wg_dolfinx.viscoelastic.terms.term import (
    GivenStrain,
    given_strain_of,
    makes_ambient,
    makes_term,
)

# For each body force g(t) F(x), a step keeps what it has computed from F, which saves time but
# takes memory. With more such forces than this, it is given only their sum at each time.
_MOST_SHAPES = 4


@dataclass(frozen=True, eq=False)
class _Shape:
    """The F of a body force g(t) F(x).

    Attributes:
        moments: Its integrals against DOLFINx's basis functions, on the dofs that it loads.
        local: The same force as a *local vector*, in which each cell has its own copy of its
            unknowns.
    """

    moments: Floats
    local: Floats


class LoadCase:
    """The loads of some conditions on a body. Creation and every method are collective.

    Args:
        body: The body.
        conditions: Any loads and faults, and any of the conditions that the body was made with.
            A support that is left out still holds the body, with a value of zero.
        initial_stress: The stress before time 0, as `terms.term.Loads` has it. Only checks read it.

    Attributes:
        actions: The supports, the loads, and the data of the `given_strains`.
        given_strains: The strains that cause no stress.
        loading: The actions as vectors that change in time. It gives the samples.

    Raises:
        InputError: If a load cannot be used, or a condition would change the body.
    """

    def __init__(
        self, body: Body, conditions: Sequence[Condition], initial_stress: Floats | None = None
    ) -> None:
        self.body = body
        self.initial_stress = initial_stress
        self.actions: list[Action] = []
        self.given_strains: list[GivenStrain] = []
        for name, condition in with_names(conditions):
            with named(name):
                self._add(name, condition)
        self._check_ambient(conditions)
        # This refuses a traction along a direction that a support holds, as it would do nothing.
        check_loads(body.site, self.actions, body.support_actions)
        for given_strain in self.given_strains:
            self.actions += given_strain.actions

        self.loading = self._make_loading()
        # `loading` splits each action into *terms*. An action's *role* is its kind: "traction",
        # "displacement", "velocity", or "body", which here means a force per volume.
        self._body_terms = [term for term in self.loading.terms if term.action.role == "body"]
        self._shapes: dict[int, _Shape] = {}  # by index in `_body_terms`

        checks = [term.run_check(self) for term in body.terms]
        self._run_checks = [check for check in checks if check is not None]

    def _add(self, name: str, condition: Condition) -> None:
        """Take what a condition adds to the right-hand side, if anything."""
        body = self.body
        # Three kinds of condition are built into the body: a support, an addition to its equations
        # such as a spring (`makes_term`), and a field that the materials read, such as a
        # temperature (`makes_ambient`).
        is_part_of_body = (
            isinstance(condition, Support) or makes_term(condition) or makes_ambient(condition)
        )
        if is_part_of_body and condition not in body.conditions:
            raise InputError("It is a part of the body, and no mere load. Make the body with it.")

        # This is `None` unless the condition is a fault or the like.
        given_strain = given_strain_of(condition, body, name)
        if given_strain is not None:
            self.given_strains.append(given_strain)
        elif isinstance(condition, Support):
            # The body has already made the actions for the values that its supports prescribe.
            self.actions += body.actions_of_support[condition]
        elif not is_part_of_body:
            # It is a plain load. The `site` finds the facets or the cells that it names.
            self.actions += condition.actions(body.site, name)
        # Any other part of the body, such as a spring, adds nothing.

    def _check_ambient(self, conditions: Sequence[Condition]) -> None:
        """Refuse a load case that leaves out the temperature of a nonlinear or changing material.

        The materials would still feel it. But the steps are chosen to follow this load case's
        actions alone, so they would pass over the temperature's changes.
        """
        if self.body.is_linear:
            return
        for name, condition in with_names(self.body.conditions):
            if makes_ambient(condition) and condition not in conditions:
                raise InputError(f"{name} acts on the materials. List it in every load case.")

    def _make_loading(self) -> Loading:
        body = self.body
        model = body.model
        # `freedoms` are the rigid motions that nothing stops. The loads must not drive them.
        if body.free.freedoms:
            return BalancedLoading(body.free, body.site, self.actions)
        return Loading(model.space, model.mapping, self.actions, body.time, body.timeline)

    def check_duration(self, end: float) -> None:
        """Let each term warn if it spoils a run that goes on to the time `end`."""
        for check in self._run_checks:
            check(end)

    def check_points(self, sample: Floats | None) -> None:
        """Warn if the held points cannot all move as a sample prescribes. `None` is no sample."""
        if sample is not None:
            warn_of_missed_points(self.body.supports, self.loading, sample)

    def forcing(self, sample: Floats) -> Forcing:
        """A sample, as the vectors that a step takes."""
        return Forcing(
            forces=self.forces(sample),
            displacement=self.body.supports.prescribed(self.loading, "displacement", sample),
            velocity=self.body.supports.prescribed(self.loading, "velocity", sample),
            given=self.given(sample),
        )

    def given(self, sample: Floats) -> Floats | None:
        """The sum of the given strains, as one flat vector of coefficients, or `None` if none."""
        strains = [given.strain(self.loading, sample) for given in self.given_strains]
        return sum(strains[1:], strains[0]) if strains else None

    def forces(self, sample: Floats) -> Forces:
        """The forces in a sample."""
        on_cells = self._body_loads(sample) | self._loads_of_given(sample)
        if isinstance(self.loading, BalancedLoading):
            # The relief is the body force that cancels what little the loads are out of balance.
            relief = self.loading.relief(sample)
            if relief is not None:
                on_cells["relief"] = BodyLoad(factor=1.0, shape=relief)
        # `vector` sums the actions of one role, or gives `None` if there are none. The *traces* are
        # the unknowns on facets.
        traction = self.loading.vector("traction", sample, self.body.model.trace_dofs.size)
        return Forces(on_cells, traction)

    def _loads_of_given(self, sample: Floats) -> dict[Hashable, BodyLoad]:
        """The forces that the terms make of the given strain, such as the lift of what swells."""
        terms = [term for term in self.body.terms if term.acts_on_given]
        given = self.given(sample) if terms else None
        if given is None:
            return {}
        return {term: BodyLoad(factor=1.0, shape=term.force_of_given(given)) for term in terms}

    def _body_loads(self, sample: Floats) -> dict[Hashable, BodyLoad]:
        """The body forces in a sample: one for each term if that pays, and else their sum.

        A `BodyLoad` is a factor times a local vector. A step reuses what it has computed from that
        vector for as long as the same key comes with the same array.
        """
        if not self._body_terms:
            return {}

        # This matrix is (DOLFINx's dof, entry of a local vector). A force's *moments* are its
        # integrals against DOLFINx's basis, so `moments @ to_cell_dofs` is its local vector.
        to_cell_dofs = self.body.cells.to_cell_dofs
        # A term that is a product g(t) F(x) has the moments of F as its `shape`, and g as its one
        # column of a sample. Any other has no `shape`, and its whole vector is in the sample.
        are_products = all(term.shape is not None for term in self._body_terms)
        if not are_products or len(self._body_terms) > _MOST_SHAPES:
            num_cell_dofs = to_cell_dofs.shape[0]
            moments = self.loading.vector("body", sample, num_cell_dofs)
            return {"sum": BodyLoad(factor=1.0, shape=moments @ to_cell_dofs)}

        loads: dict[Hashable, BodyLoad] = {}
        for index, term in enumerate(self._body_terms):
            assert term.shape is not None
            # A term gets a new F whenever the user changes a constant or a function in it.
            if index not in self._shapes or self._shapes[index].moments is not term.shape:
                # F has moments only at the dofs `entries`, so only those rows are needed.
                local = term.shape @ to_cell_dofs[term.entries]
                self._shapes[index] = _Shape(moments=term.shape, local=local)
            factor = float(sample[term.columns.start])  # This is g(t), the term's only column.
            loads[index] = BodyLoad(factor, self._shapes[index].local)
        return loads
