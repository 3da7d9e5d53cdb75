"""The body: the mesh, the materials, and what holds it. It knows of no load.

All that a step's matrix depends on is here. So one body, assembled and factored once, serves any
number of load cases (`load_case.py`). What is left to solve is an equation in time:

    ds/dt + rate s = modulus (W du/dt - dg/dt),        Wᵀ Σ weight s + G u + V du/dt = f.

W takes the displacement u to its strain. Each *arm* of a material, a spring and a dashpot in
series, has a stress s. The sum is over the arms, and a *weight* is an arm's share of the modulus.
Anything else that resists motion is a *term*, which adds a stiffness G (as a spring on the boundary
does) or a viscosity V (as a dashpot does). A load case gives the force f and the given strain g.

In weak Galerkin, a cell's displacement may differ from that of its facets. W gives these *jumps*
along with the strain, and the *stabiliser* resists them. The "matched" stabiliser leaves that to
the arms. Any other is a dashpot, and thus a term.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

from mpi4py import MPI

from dolfinx import fem

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.snapshot import Snapshot
from wg_dolfinx.errors import InputError, named, on_any_rank
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.conditions.fault import Fault
from wg_dolfinx.viscoelastic.conditions.kinds import Condition, Support
from wg_dolfinx.viscoelastic.conditions.point import Point
from wg_dolfinx.viscoelastic.conditions.timeline import FROM_ZERO, Timeline
from wg_dolfinx.viscoelastic.constitutive.ambient import Ambient
from wg_dolfinx.viscoelastic.constitutive.arms import Arms
from wg_dolfinx.viscoelastic.discretisation.cells import Cells
from wg_dolfinx.viscoelastic.discretisation.contrast import warn_of_contrasts
from wg_dolfinx.viscoelastic.discretisation.mode_kernels import Operator
from wg_dolfinx.viscoelastic.discretisation.model import Model, label
from wg_dolfinx.viscoelastic.discretisation.modes import assemble
from wg_dolfinx.viscoelastic.placement.site import MeshSite
from wg_dolfinx.viscoelastic.supports.agreement import Agreements
from wg_dolfinx.viscoelastic.supports.conflicts import reconciled
from wg_dolfinx.viscoelastic.supports.faceted.curves import FacetedCurves
from wg_dolfinx.viscoelastic.supports.faceted.sliding import FacetedSliding
from wg_dolfinx.viscoelastic.supports.faceted.spring_friction import SpringFriction
from wg_dolfinx.viscoelastic.supports.free_body import FreeBody
from wg_dolfinx.viscoelastic.supports.restraint import Restraint
from wg_dolfinx.viscoelastic.supports.supports import Supports
from wg_dolfinx.viscoelastic.terms.stabiliser import stabiliser_of
from wg_dolfinx.viscoelastic.terms.term import Feature, Term, ambient_of, term_of


class Body:
    """A body with its supports. Creation is collective, and only checks the input.

    The cells are assembled at the first use of `operators` or `arms`, and the fixed unknowns are
    found at the first use of `supports` or `free`. All ranks must make those uses together.

    The methods serve three ends. `allows`, `require` and those named `check` tell whether the body
    suits a run. `fastest_rate` and `sudden_step` give its time scales. `force`, `flows`, `stored`
    and `potential` evaluate a state that the caller holds, since the body keeps none. Their
    displacements and forces are *local vectors*, with each cell's own copy of its unknowns.

    Args:
        model: The mesh, its spaces and its materials.
        conditions: All that the user lists: supports, springs, a temperature, loads and so on. The
            loads are left to a `LoadCase`.
        stabiliser: What ties the cells to their facets: "matched", or one of the paper's dashpots.
        rigid_motions: Whether to "remove" or to "refuse" the motions that nothing stops.
        timeline: The clock on which the conditions are stated.

    Attributes:
        model: The model, with any steady effect of the `ambient` on its materials.
        conditions: The conditions that it was made with.
        time: The constant that stands for the elapsed time in UFL.
        ambient: What changes the rates of the materials: the temperature, if one is stated.
        cells: This rank's cells, in *batches* of one material and one shape.
        site: The mesh, as conditions see it.
        terms: The stabiliser's term, if it has one, and then those of the conditions.
        terms_of_condition: The latter, by the condition that they come from.
        support_actions: The supports of whole facets: where, and in which directions.
        actions_of_support: Those and the supports at points, by the condition that they come from.

    Raises:
        InputError: If the input cannot be used.
    """

    def __init__(
        self,
        model: Model,
        conditions: Sequence[Condition],
        stabiliser: object,
        rigid_motions: str,
        timeline: Timeline = FROM_ZERO,
    ) -> None:
        self.comm = model.comm
        self.conditions = list(conditions)
        self.time = fem.Constant(model.mesh, 0.0)
        self.timeline = timeline
        self.ambient = self._find_ambient(model)
        # A *part* of the model is one material on its cells.
        # `shifted` builds the effect of a steady temperature into a material's relaxation times.
        self.model = model.with_parts([self.ambient.shifted(part) for part in model.parts])
        self.cells = Cells(self.model)
        # The curved boundaries that flat facets stand for. The body may slide along those.
        self._curves = FacetedCurves(self.model.skeleton)
        faults = [condition.on for condition in self.conditions if isinstance(condition, Fault)]
        self.site = MeshSite(self.model, self.time, timeline, self._curves, faults)
        self._check_parts()

        # Terms are given this unfinished body. They may read only what has been set above.
        self._stabiliser = stabiliser_of(self, stabiliser)
        self.terms_of_condition: dict[Condition, list[Term]] = {}
        self.terms: list[Term] = [*self._stabiliser.terms, *self._make_terms()]
        if not self.is_linear:
            self.require(Feature.NONLINEAR_MATERIALS)

        self.support_actions: list[Action] = []
        self._point_actions: list[Action] = []
        self.actions_of_support: dict[Condition, list[Action]] = {}
        self.agreements = Agreements(self.comm)  # Of supports that hold one direction twice.
        self._place_supports()
        self._rigid_motions = rigid_motions

        # These data are read only once. The snapshot tells if the user changes them afterwards.
        term_data = [expression for term in self.terms for expression in term.data]
        self._material_data = Snapshot(self.model.material_data() + term_data)
        warn_of_contrasts(self.model)

    def _find_ambient(self, model: Model) -> Ambient:
        """The ambient that a condition states, or else one that changes nothing."""
        ambients = []
        for name, condition in with_names(self.conditions):
            with named(name):  # It puts the name in front of any error message.
                ambient = ambient_of(condition, model, self.time, self.timeline, name)
                if ambient is not None:
                    ambients.append(ambient)
                if len(ambients) > 1:
                    kind = type(condition).__name__.lower()
                    raise InputError(f"A problem has one {kind}. Join the two in one expression.")
        return ambients[0] if ambients else Ambient()

    def _check_parts(self) -> None:
        """Check each material's region, and that a creep law has the temperature that it needs."""
        for part in self.model.parts:
            with named(part.name):
                self.site.check_region(part.material.region, part.name)
            if part.creep and part.creep.law._needs_temperature:
                self.ambient.temperature(part, 0.0)  # At time 0. It raises if there is none.

    def _make_terms(self) -> list[Term]:
        """The terms of those conditions that make one, such as springs."""
        terms = []
        for name, condition in with_names(self.conditions):
            with named(name):
                term = term_of(condition, self, name)
            if term is not None:
                terms.append(term)
                self.terms_of_condition.setdefault(condition, []).append(term)
        return terms

    def _place_supports(self) -> None:
        """Fill in `support_actions`, `_point_actions` and `actions_of_support`."""
        stated: list[Action] = []
        spans: dict[Condition, slice] = {}  # Where each support's actions stand in `stated`.
        for name, condition in with_names(self.conditions):
            if not isinstance(condition, Support):
                continue
            with named(name):
                actions = condition.actions(self.site, name)
            if isinstance(condition.on, Point):
                self._point_actions += actions
                self.actions_of_support.setdefault(condition, actions)
            else:
                spans[condition] = slice(len(stated), len(stated) + len(actions))
                stated += actions

        # `reconciled` refuses conflicts and drops redundant facets. It returns one action for each
        # that it is given, in the same order, so the spans still hold.
        self.support_actions = reconciled(self.site, stated, self.agreements)
        for condition, span in spans.items():
            self.actions_of_support[condition] = self.support_actions[span]

    @cached_property
    def _restraint(self) -> Restraint:
        """How the body is held: its fixed unknowns, and the rigid motions that nothing stops."""
        # It is made at first use, which is after a load case has checked its loads. So if a load is
        # wrong and the body is also free to move, the user is told of the load first.
        actions = self.support_actions
        sliding = FacetedSliding(self.model, self._curves, actions)
        return Restraint(
            self.site,
            self.cells,
            actions,
            self._point_actions,
            self.agreements,
            sliding,
            self.terms,
            self._rigid_motions,
        )

    @property
    def supports(self) -> Supports:
        """What the supports prescribe. Raises `InputError` if the body must not move, but can."""
        return self._restraint.supports

    @property
    def free(self) -> FreeBody:
        """The rigid motions that are removed. It raises errors as `supports` does."""
        return self._restraint.free

    @property
    def is_linear(self) -> bool:
        """Whether every material is linear and constant in time. It is the same on all ranks."""
        creeps = any(part.creep for part in self.model.parts)  # By a nonlinear law.
        drifts = bool(self.ambient.drifting)  # Some material's rates change in time.
        return not (creeps or drifts)

    def allows(self, feature: Feature) -> bool:
        """Whether every term works with a feature, such as nonlinear materials or fault slip."""
        return not any(term.objection(feature) for term in self.terms)

    def require(self, feature: Feature) -> None:
        """Raise `InputError` if a term does not work with a feature."""
        for term in self.terms:
            objection = term.objection(feature)
            if objection:
                raise InputError(objection)

    def friction_check(
        self, name: str, facets: Indices, stiffness_integrals: Floats
    ) -> Callable[[float], None]:
        """Make a function that warns if normal springs brake a motion along a curve.

        A round body should turn freely in such springs, but its flat facets tilt in them. The
        function takes the time at which a run ends. Both this call and the function are collective.

        Args:
            name: What the warning calls the springs.
            facets: Their facets that this rank owns.
            stiffness_integrals: The integral of the normal stiffness over each of those.
        """
        return SpringFriction(self.site, name, facets, stiffness_integrals).check

    def check_materials(self) -> None:
        """Raise `InputError` if the data of a material or a term have changed. Collective."""
        if on_any_rank(self.comm, self._material_data.changed()):
            raise InputError(
                "A constant or function of a material, a spring or buoyancy has changed. Springs, "
                "buoyancy and materials are read once. Make a new problem, or write your own time "
                "loop with MaxwellForms."
            )

    @cached_property
    def operators(self) -> list[Operator]:
        """W of each batch of cells, with the stabiliser's jumps and with no material."""
        self.check_materials()
        alpha = self._stabiliser.weight  # On the jumps in W. It is not the weight of an arm.
        operators = assemble(self.cells, alpha)
        self._restraint.adjust(operators)  # Fits them to the supports on curves, in place.
        return operators

    @cached_property
    def arms(self) -> Arms:
        """The arms of all the materials: their W, weights, rates and moduli, but no stresses."""
        # `for_arms` drops the jumps from W if the stabiliser is a dashpot, which takes them itself.
        return Arms(self.cells, [self._stabiliser.for_arms(W) for W in self.operators])

    @cached_property
    def fastest_rate(self) -> float:
        """The rate of the fastest arm or term. It is 0 for an elastic body. Collective."""
        # `arms.rates` has an array for each batch, with 1 / relaxation time of its cells' arms.
        of_arms = [rates.max() for rates in self.arms.rates]
        of_terms = [term.rate() for term in self.terms]
        return self.comm.allreduce(float(max(of_arms + of_terms, default=0)), MPI.MAX)

    @cached_property
    def sudden_step(self) -> float:
        """The size of the time step that gives the response to a sudden load.

        It is 0 unless a term has a V. Then V / dt must stay finite, so the step is only very short.
        """
        return max((term.sudden_step(self.fastest_rate) for term in self.terms), default=0.0)

    def force(self, displacement: Floats, velocity: Floats | None = None) -> Floats | None:
        """The terms' force -(G u + V du/dt), or `None` for zero. All three are local vectors.

        A `velocity` of `None` is zero.
        """
        total = None
        for term in self.terms:
            force = term.force(displacement, velocity)
            if force is not None:
                total = force if total is None else total + force
        return total

    def flows(self, velocity: Floats) -> list[Floats]:
        """For each term that dissipates, a vector whose squared norm is the power that it loses."""
        flows = [term.flow(velocity) for term in self.terms]
        return [flow for flow in flows if flow is not None]

    def stored(self, stresses: Floats, displacement: Floats) -> float:
        """This rank's potential energy, in the springs of the arms and in the terms.

        Args:
            stresses: The s of all the arms, as one vector laid out by `self.arms.layout`.
            displacement: A local vector.
        """
        return self.arms.stored(stresses) + self.potential(displacement)

    def potential(self, displacement: Floats) -> float:
        """This rank's potential energy in the terms alone, u G u / 2."""
        force = self.force(displacement)  # With no velocity, this is -G u.
        return 0.0 if force is None else -float(force @ displacement) / 2


def with_names(conditions: Sequence[Condition]) -> Iterator[tuple[str, Condition]]:
    """Pairs (name in messages, condition). Raises `InputError` for what is no condition."""
    for index, condition in enumerate(conditions):
        if not isinstance(condition, Condition):
            raise InputError(
                "A condition is a Displacement, a Traction, a Spring or the like, "
                f"not {condition!r}."
            )
        yield label(condition, index), condition
