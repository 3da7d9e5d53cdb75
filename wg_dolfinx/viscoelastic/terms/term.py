"""The three interfaces through which a user's condition adds to the equations.

A plain support or load needs none of them: it is just a field on some facets or cells, an `Action`.
Any other condition becomes one or more of these:

- a `Term`, a force that depends on the motion, as a spring's does. It belongs to the body.
- an `Ambient`, such as a temperature, which changes the materials' rates. It belongs to the body.
- a `GivenStrain`, which changes only the right-hand side. It belongs to a load case.

`Term` and `GivenStrain` are defined here, and `Ambient` in `viscoelastic/constitutive/ambient.py`.

To add a kind of condition, register a class for it with `term_of`, `ambient_of` or
`given_strain_of`, as in `term_of.register(Spring, Springs)`. The class should check its input when
it is made. A term may also assemble then, as `Springs` does. But the body is not yet complete, so
work that needs its missing parts must wait until first use. `Host` lists those parts.

The *body* is the mesh with its materials and supports. A *load case* is one set of loads on it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from enum import Enum, auto
from functools import singledispatch
from typing import Protocol

from dolfinx import fem
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.conditions.kinds import Condition
from wg_dolfinx.viscoelastic.conditions.timeline import Timeline
from wg_dolfinx.viscoelastic.constitutive.ambient import Ambient
from wg_dolfinx.viscoelastic.constitutive.arms import Arms
from wg_dolfinx.viscoelastic.discretisation.cells import Cells
from wg_dolfinx.viscoelastic.discretisation.mode_kernels import Operator
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.loads.loading import Loading
from wg_dolfinx.viscoelastic.placement.site import MeshSite
from wg_dolfinx.viscoelastic.supports.rigid import Freedom


class Feature(Enum):
    """What a term may be unable to work with. See `Term.objection`.

    Attributes:
        NONLINEAR_MATERIALS: Materials whose steps need a nonlinear solve.
        SLIP_ON_FACETS: A given slip across facets, as on a fault.
        REDUCED_RESPONSE: A response by frequency, which is found as a sum of a few states.
        MAP_VIEW: A 2D mesh that is seen from above, as a fault's left-lateral slip takes it.
    """

    NONLINEAR_MATERIALS = auto()
    SLIP_ON_FACETS = auto()
    REDUCED_RESPONSE = auto()
    MAP_VIEW = auto()


class Host(Protocol):
    """The body, as its terms and given strains see it.

    Terms are made before the body is complete. So a term's `__init__` must not read
    `terms`, `support_actions`, `operators` or `arms`.

    Attributes:
        model: The mesh, its spaces and its materials.
        cells: This rank's cells, in *batches* of one material and shape.
        site: The mesh, as conditions see it when they choose their facets or cells.
        time: The constant that stands for the elapsed time in UFL.
        timeline: The clock on which the conditions are stated.
        ambient: What changes the rates of the materials.
        support_actions: Where, and in which directions, the supports act.
        terms: All its terms.
    """

    model: Model
    cells: Cells
    site: MeshSite
    time: fem.Constant
    timeline: Timeline
    ambient: Ambient
    support_actions: list[Action]
    terms: list[Term]

    @property
    def operators(self) -> list[Operator]:
        """For each batch, the map from its cells' unknowns to their strain."""

    @property
    def arms(self) -> Arms:
        """The materials as Maxwell arms, each a spring and a dashpot in series."""

    def require(self, feature: Feature) -> None:
        """Raise `InputError` if any term of the body objects to a feature."""

    def friction_check(
        self, name: str, facets: Indices, stiffness_integrals: Floats
    ) -> Callable[[float], None]:
        """A function of a run's end time that warns if normal springs brake a turn along a curve.

        A true disc turns freely in springs along its normals. A meshed one is a polygon, whose flat
        facets tilt into the springs, so they brake it. This call and the function are collective.

        Args:
            name: What the warning calls the springs.
            facets: Their facets that this rank owns.
            stiffness_integrals: The integral of the normal stiffness over each of those.
        """


class Loads(Protocol):
    """A load case, as the terms see it when they check a run.

    Attributes:
        actions: The supports, the loads, and the data of the given strains.
        loading: The actions as vectors that change in time.
        initial_stress: The stress before time 0, by owned simplex, Lagrange node and component, or
            `None` for zero.
    """

    actions: list[Action]
    loading: Loading
    initial_stress: Floats | None


# Takes the time at which a run ends, and warns if the run is spoilt by then. Collective.
type RunCheck = Callable[[float], None]


class Term(ABC):
    """The force -G u - V du/dt, with symmetric matrices G and V.

    G is a stiffness, as of springs, and V is a viscosity, as of dashpots. A subclass writes
    `add_stiffness` and `force`, which must apply the same G and V. Only a term that is used for its
    matrix alone may leave out `force`. The other methods default to a term that has no V, stops no
    rigid motion, and works with every feature.

    The force, u and du/dt are *local vectors*: each of this rank's cells has its own copy of its
    unknowns there, those on its facets too. `Host.cells.layout` lays them out.

    The methods fall into these groups:

    - For the equations of a step: `add_stiffness` and `force`.
    - For a term with a V: `flow`, `rate` and `sudden_step`.
    - For a term that acts on a given strain: `force_of_given`.
    - For a term that supports the body: `held` and `reaction`.
    - For checks of the problem: `definite`, `objection`, `check_free` and `run_check`.

    Attributes:
        data: The expressions that it reads once. The body watches them for later changes.
        ill_scaled: Whether it is a penalty whose size does not follow the materials' moduli. The
            choice of solver depends on that.
        levelling: The largest stiffness per area with which it pulls a surface back to its level,
            as gravity does with ρ g. It is the same on all ranks.
        acts_on_given: Whether a given strain makes it exert a force, its `force_of_given`.
    """

    data: Sequence[Expr] = ()
    ill_scaled = False
    levelling = 0.0
    acts_on_given = False

    @property
    def definite(self) -> bool:
        """Whether G is positive semi-definite. Collective."""
        return True

    @abstractmethod
    def add_stiffness(self, batch: int, blocks: slice, dt: float, matrices: Floats) -> None:
        """Add G + V / dt to the matrices of some cells.

        Args:
            batch: The number of the cells' batch.
            blocks: Which of its *blocks*: groups of cells that are stored side by side, with one
                cell in each *lane*.
            dt: The size of the step. It is infinite where G alone is wanted.
            matrices: Their matrices, by (block of `blocks`, row, column, lane), changed in place.
                The rows and columns are a cell's unknowns, as in a local vector.
        """

    def force(self, displacement: Floats, velocity: Floats | None) -> Floats | None:
        """-G u - V v as a local vector, or `None` for zero. A velocity v of `None` is zero.

        Every term of a body must override this. The default suits only a term that is never asked
        for its force, such as `_Rest` in `step/nonlinear/tangent.py`, which just adds to a matrix.
        """
        return None

    def force_of_given(self, given: Floats) -> Floats:
        """The force that a given strain causes, as a local vector. Only if `acts_on_given`.

        It must be linear in `given`, the modes of that strain. A load case adds it to its loads.
        """
        raise NotImplementedError

    def flow(self, velocity: Floats) -> Floats | None:
        """J v, where V = Jᵀ J and v is the velocity, or `None` if there is no V.

        It is a flat vector, in an order of the term's choice. |J v|² is the power that is
        dissipated on this rank.
        """
        return None

    def rate(self) -> float:
        """An estimate of the largest stiffness / viscosity of this rank's cells, or 0 with no V.

        That is 1 / the relaxation time that V causes. The body's `fastest_rate` is the largest over
        all terms, arms and ranks, and is passed to `sudden_step`.
        """
        return 0.0

    def sudden_step(self, fastest_rate: float) -> float:
        """The size of the step that finds the response to a sudden load.

        With no V, return 0. With a V, a step of 0 would make V / dt infinite. So return a step too
        short for anything to relax, such as 1e-7 / `fastest_rate`. The body takes the longest step
        that any of its terms returns.
        """
        return 0.0

    def objection(self, feature: Feature) -> str | None:
        """The error to give if it cannot work with a feature, with the cause and the fix."""
        return None

    def held(self) -> Floats | None:
        """The directions in which G holds each facet, and so stops rigid motions. Collective.

        Returns:
            The sum of d dᵀ over those unit directions d, by (local facet, axis, axis), or
            `None` if there are none. The *local facets* are those that this rank owns, and then its
            ghosts. Only the owned ones are read.
        """
        return None

    def check_free(self, freedoms: Sequence[Freedom], piece_of_facet: Indices) -> None:
        """Raise `InputError` if G acts on a rigid motion that it does not stop. Collective.

        An example is a block that is lifted under parallel gravity. Buoyancy acts on its top and on
        its base, but the two forces cancel. So nothing stops the lift. Yet it changes those forces,
        so it cannot be removed from the solution as other free motions are.

        Args:
            freedoms: The rigid motions that nothing stops.
            piece_of_facet: The connected part of the mesh that each facet belongs to.
        """
        return

    def run_check(self, loads: Loads) -> RunCheck | None:
        """The check of the runs under one load case, or `None` if they need none. Collective."""
        return None

    def reaction(self, trace: Floats, facets: Mask) -> Floats | None:
        """This rank's share of its total force on some facets, or `None` if it is no support.

        Args:
            trace: The displacement, as one flat vector in the order (local facet, node, axis).
            facets: A mask of this rank's facets, ghosts included.

        Returns:
            The force along each axis.
        """
        return None


class GivenStrain(ABC):
    """A strain g that causes no stress, such as a thermal expansion.

    Its data are *actions*: fields on some cells or facets, which may vary in time. An action's
    *role* is a string that names its kind, such as "temperature" or "slip". The `Loading` of a load
    case holds these actions together with the loads.

    A *sample* is one flat array of numbers that fixes all those actions at one time. Say that the
    only action is the temperature t F(x). F is integrated once, and the sample holds just its
    factor: [2.0] at t = 2. Then `strain` returns twice the strain that F causes.

    Attributes:
        actions: Its data, which are sampled in time as loads are.
    """

    actions: Sequence[Action]

    @abstractmethod
    def strain(self, loading: Loading, sample: Floats) -> Floats:
        """The strain g at one time.

        It must be linear in `sample`. An integrator may pass a weighted sum of samples, as
        `integrators/laguerre.py` does, and expects the same weighted sum of their strains.

        There are two ways to get an action's vector from the sample:

        - `loading.vector(role, sample, size)` is the sum over all the actions with that role.
        - `loading.terms` lists the summands of all actions. Each is a `LoadTerm` (see
          `loads/parts.py`), which is unrelated to `Term`. For one action alone, add up
          `load_term.values(sample)` over those whose `load_term.action` is that action.

        Args:
            loading: All the actions of the load case, `actions` among them.
            sample: The numbers that fix all those actions at that time.

        Returns:
            The *modes* of g in this rank's cells, as one flat vector. They are not vibrations, but
            the coefficients that describe a cell's strain (see `discretisation/modes.py`). The
            basis and the order are those in which `Host.arms.modes.of` gives the strain of a
            displacement. `Host.arms.modes.layout.pack` makes the vector from a (cell, mode) array
            for each batch.
        """


@singledispatch
def term_of(condition: Condition, body: Host, name: str) -> Term | None:
    """The term that a condition adds to a body, if any. Messages call it `name`."""
    return None


@singledispatch
def ambient_of(
    condition: Condition, model: Model, time: fem.Constant, timeline: Timeline, name: str
) -> Ambient | None:
    """The surroundings that a condition states, if any. `time` is the elapsed time in UFL."""
    return None


@singledispatch
def given_strain_of(condition: Condition, body: Host, name: str) -> GivenStrain | None:
    """The given strain that a condition adds to a load case, if any."""
    return None


def makes_term(condition: Condition) -> bool:
    """Whether its kind is registered with `term_of`."""
    return term_of.dispatch(type(condition)) is not term_of.dispatch(object)


def makes_ambient(condition: Condition) -> bool:
    """Whether its kind is registered with `ambient_of`."""
    return ambient_of.dispatch(type(condition)) is not ambient_of.dispatch(object)
