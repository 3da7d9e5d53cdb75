"""The term that a `Spring` adds to the equations: a bed of springs on some facets.

Its stiffness is G(u, w) = ∫ k (P ub)·wb. Here ub is the *trace*, the displacement on the facets,
and P projects on the springs' direction. A `Spring` may have several stiffnesses k, each with its
own direction, and their matrices add up.

The solver works on *local vectors*, which have each cell's own copy of its unknowns. So the matrix
of a facet is handed to one cell beside it. The *local facets* are those this rank owns, and its
ghosts. A mask of facets, or a trace, covers all of them. The unknowns of one facet go node by node,
with a node's axes side by side. The basis is a Lagrange one, so they are the values of ub.

In this file, an *owned facet* is one that has springs and that this rank owns.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Mask
from wg_dolfinx.assembly.reference import rule
from wg_dolfinx.assembly.snapshot import Snapshot
from wg_dolfinx.calculus.values import as_expression, is_zero
from wg_dolfinx.errors import InputError, collective, on_any_rank
from wg_dolfinx.expressions.program import Program
from wg_dolfinx.viscoelastic.conditions.actions import Action
from wg_dolfinx.viscoelastic.conditions.spring import Spring
from wg_dolfinx.viscoelastic.conditions.value import Value
from wg_dolfinx.viscoelastic.discretisation.sides import Sides
from wg_dolfinx.viscoelastic.supports.directions import pressed_facets
from wg_dolfinx.viscoelastic.terms.side_matrices import SideMatrices
from wg_dolfinx.viscoelastic.terms.term import Host, Loads, RunCheck, Term, term_of

# The quadrature is exact for a stiffness, times the geometry's weight, of up to this degree.
_STIFFNESS_DEGREE = 5
# Normal springs can stand for a fluid if their stiffness is at most this many times the body's
# ρ g. An iron core is two or three times as dense as its mantle.
_DENSEST_FLUID = 5


class _Direction(NamedTuple):
    """One stiffness of a `Spring`.

    Attributes:
        stiffness: k, as the user gave it.
        projectors: P, as (owned facet, axis, axis), or as (1, axis, axis) if all facets share it.
        is_normal: Whether it acts along the normal.
    """

    stiffness: Value
    projectors: Floats
    is_normal: bool = False


class Springs(Term):
    """The springs of one `Spring`. Each rank has the facets that it owns. Creation is collective.

    Creation integrates the matrix of each facet. The body then calls the methods of `Term`:
    `add_stiffness` and `force` for its equations, `held` to learn which rigid motions are stopped,
    `run_check` for a warning, and `reaction` for the results.

    Args:
        spring: What the user stated.
        body: The body that they hold.
        name: What messages call it.

    Raises:
        InputError: If a stiffness is negative or not finite, or its direction does not exist.
    """

    def __init__(self, spring: Spring, body: Host, name: str) -> None:
        model = body.model
        self._body = body
        self._model = model
        self._cells = body.cells
        self._has_springs = body.site.facets(spring.on, name)  # A mask of the local facets.
        # The domain integrates over the owned facets. `_owned_facets` has their indices among the
        # local facets.
        self._domain = body.site.domain(self._has_springs)
        self._owned_facets = self._domain.entities

        trace_size = model.trace_dofs.shape[1]  # `trace_dofs` is (local facet, node × axis).
        self._matrices = np.zeros((len(self._owned_facets), trace_size, trace_size))
        self._held = np.zeros((len(self._has_springs), model.dim, model.dim))  # Σ P by local facet.
        # Only a stiffness along the normal sets these. See `run_check`.
        self._check_friction: RunCheck | None = None
        self._mean_normal_stiffness = 0.0
        self.data: list[Expr] = []  # The stiffnesses, which must not change afterwards.

        for direction in self._directions(spring):
            stiffness = as_expression(
                model.mesh, direction.stiffness, shapes=[()], name="Its stiffness"
            )
            self.data.append(stiffness)
            masses = self._masses(stiffness)
            self._add_direction(masses, direction.projectors)
            if direction.is_normal:
                # The basis functions add up to 1, so Σij ∫ k φi φj = ∫ k on each owned facet.
                stiffness_integrals = masses.sum(axis=(1, 2))
                integral = model.comm.allreduce(float(stiffness_integrals.sum()))
                self._mean_normal_stiffness = integral / self._domain.extent
                self._check_friction = body.friction_check(
                    name, self._owned_facets, stiffness_integrals
                )

    def _directions(self, spring: Spring) -> list[_Direction]:
        """The stiffnesses that the user gave. Collective."""
        model = self._model
        if spring.z is not None and model.dim == 2:
            raise InputError("A 2D problem has no z component. Leave it out.")

        identity = np.eye(model.dim)
        directions = []
        if spring.value is not None:  # One stiffness for all directions.
            directions.append(_Direction(spring.value, identity[None]))
        if spring.normal is not None:
            directions.append(_Direction(spring.normal, self._normal_projectors(), is_normal=True))
        for axis, stiffness in enumerate((spring.x, spring.y, spring.z)):
            if stiffness is not None:
                directions.append(_Direction(stiffness, np.diag(identity[axis])[None]))
        return directions

    def _normal_projectors(self) -> Floats:
        """n nᵀ for each owned facet, with the unit normal n at its middle. Collective."""
        model = self._model
        is_inner = model.skeleton.num_sides[self._has_springs] > 1  # Two cells touch it.
        if on_any_rank(model.comm, is_inner.any()):
            raise InputError("Inner facets have no outward normal. Give x, y or z instead.")
        normals = model.mapping.facets.central_normals(self._owned_facets)  # (facet, axis)
        return normals[:, :, None] * normals[:, None, :]  # (facet, axis, axis)

    def _masses(self, stiffness: Expr) -> Floats:
        """∫ k φi φj for the scalar basis functions φ, by owned facet, i and j. Collective."""
        domain = self._domain
        # First check that k can be evaluated. A `Program` evaluates a UFL expression with NumPy.
        # Its *leaves* are the inputs that it needs at each point, such as the position.
        program = Program(stiffness)
        # The domain `knows` a leaf if it can give that leaf's values on the facets.
        if not all(domain.knows(leaf) for leaf in program.leaves):
            raise InputError("Its stiffness is too intricate. Interpolate it into a Function.")

        # Then evaluate k at the quadrature points of each facet.
        degree = 2 * domain.element.degree + _STIFFNESS_DEGREE
        barycentric_points, rule_weights = rule(domain.dim, degree)
        # A domain can work on pieces of facets. `domain.whole` asks for each facet in one piece.
        points = domain.points(domain.whole, barycentric_points)
        # `collective` raises on every rank the error that any one of them finds.
        with collective(domain.comm), np.errstate(all="ignore"):
            # `run` gives every intermediate value, and `results` picks the one component of k.
            (values,) = program.results(program.run(points))
            values = np.broadcast_to(values, points.shape)  # (point, facet), even for a constant k.
            _check_stiffness(values)

        # Last, sum over the points. The rule's weights add up to 1, so they must be scaled by a
        # *measure*, which `domain.weights` gives. It is the facet's size times the geometry's
        # weight, which is 2πr in a body of revolution and else 1.
        measures = domain.weights(domain.whole, points)  # (point or 1, facet)
        weights = rule_weights[:, None] * measures  # (point, facet)
        basis = domain.basis(barycentric_points)  # (point, function)
        products = basis[:, :, None] * basis[:, None, :]  # (point, i, j)
        return np.tensordot(weights * values, products, axes=(0, 0))  # The sum over the points.

    def _add_direction(self, masses: Floats, projectors: Floats) -> None:
        """Add the springs of one stiffness to the matrices, and to the directions that are held."""
        # A facet's entry for node i, axis a and node j, axis b is masses[i, j] × P[a, b]. The axes
        # are (owned facet, i, a, j, b), and the reshape joins (i, a) and (j, b).
        matrices = masses[:, :, None, :, None] * projectors[:, None, :, None, :]
        self._matrices += matrices.reshape(self._matrices.shape)

        # A facet on which k is 0 throughout holds nothing.
        is_stiff = masses.any(axis=(1, 2))  # (owned facet,)
        self._held[self._owned_facets] += np.where(is_stiff[:, None, None], projectors, 0)

    @cached_property
    def _in_cells(self) -> SideMatrices:
        """The matrix of each facet, handed to the first of the cells beside it.

        Only `add_stiffness` and `force` need it, so it is built when one of them is first called.
        """
        sides = Sides(self._cells, self._has_springs)  # A side is a facet as one cell sees it.
        # `sides.facets` has the facet of each side, so an inner facet may be in it twice. Ghosts
        # are in it too. `chosen` is the index of the first side of each owned facet.
        facets, first_sides = np.unique(sides.facets, return_index=True)
        chosen = first_sides[facets.searchsorted(self._owned_facets)]
        return SideMatrices(sides, self._matrices, chosen)

    def add_stiffness(self, batch: int, blocks: slice, dt: float, matrices: Floats) -> None:
        """Add G to the matrices of some cells, in place. It does not depend on the step `dt`.

        Args:
            batch: The number of a *batch*, which is a set of like cells that are stored in blocks.
            blocks: Which of its blocks.
            dt: The size of the step.
            matrices: By block, row, column and cell in the block.
        """
        self._in_cells.add_stiffness(batch, blocks, matrices)

    def force(self, displacement: Floats, velocity: Floats | None) -> Floats:
        """-G u, for the local vector u = `displacement`. Springs ignore the velocity."""
        force = np.zeros(self._cells.layout.size)
        self._in_cells.add_force(displacement, force)
        return force

    def held(self) -> Floats:
        """Σ P over each facet's springs, as (local facet, axis, axis). It is 0 on ghosts."""
        return self._held

    def run_check(self, loads: Loads) -> RunCheck | None:
        """The check that the springs do not brake a body that slides along a curve.

        A round body should turn freely in normal springs, but its flat facets tilt in them, and so
        meet a false friction. That counts for more as the body relaxes. A body that floats under
        loads along the normals needs no check: gravity brings it to rest while it is still stiff.
        """
        levelling = max(term.levelling for term in self._body.terms)
        is_afloat = self._mean_normal_stiffness <= _DENSEST_FLUID * levelling
        check_friction = self._check_friction
        if check_friction is None or not is_afloat:
            return check_friction

        vectors = [each for each in loads.actions if not (each.axes is None or is_zero(each.value))]
        if not vectors:
            return None
        if any(action.role != "traction" for action in vectors):
            return check_friction

        is_on_curve = self._body.site.curves.normal_errors[self._owned_facets] > 0
        if not on_any_rank(self._model.comm, is_on_curve.any()):
            return None
        return self._unless_normal(vectors, check_friction)

    def _unless_normal(self, tractions: list[Action], check: RunCheck) -> RunCheck:
        """A check that is left out for as long as some tractions act along the normals."""
        comm = self._model.comm
        inputs = Snapshot(traction.value for traction in tractions)
        are_normal = all(self._is_normal(traction) for traction in tractions)

        def check_unless_normal(end: float) -> None:
            nonlocal are_normal
            if are_normal and on_any_rank(comm, inputs.changed()):
                are_normal = all(self._is_normal(traction) for traction in tractions)
                inputs.update()
            if not are_normal:
                check(end)

        return check_unless_normal

    def _is_normal(self, traction: Action) -> bool:
        """Whether a traction acts along the true boundary's normals, as a pressure. Collective."""
        pressed = pressed_facets(self._body.site, traction, traction.where)
        return not on_any_rank(self._model.comm, (traction.where & ~pressed).any())

    def reaction(self, trace: Floats, facets: Mask) -> Floats:
        """This rank's share of the springs' total force on some facets, by axis.

        Args:
            trace: The displacement of all local facets, as one flat vector.
            facets: A mask of the local facets.
        """
        chosen = facets[self._owned_facets]  # A mask of the owned facets.
        by_facet = trace.reshape(self._model.trace_dofs.shape)  # (local facet, node × axis)
        displacements = by_facet[self._owned_facets[chosen]]  # (chosen facet, node × axis)
        as_columns = displacements[:, :, None]  # (chosen facet, node × axis, 1)
        nodal_forces = -(self._matrices[chosen] @ as_columns)
        by_node = nodal_forces.reshape(-1, self._model.dim)  # (chosen facet × node, axis)
        return by_node.sum(axis=0)


term_of.register(Spring, Springs)


def _check_stiffness(values: Floats) -> None:
    is_valid = np.isfinite(values) & (values >= 0)
    if not is_valid.all():
        example = values[~is_valid][0]
        raise InputError(f"Its stiffness must be positive or 0, and finite, but is {example:g}.")
