"""Chooses how to integrate a load, and uses a compiled form where NumPy cannot evaluate it.

The *moments* are the load's integrals against the basis functions of its cells or facets. NumPy
can integrate a load to a given accuracy if it can evaluate all the *leaves* of its expression: the
position, the normal and Lagrange functions. Any other leaf, such as the gradient of a function,
needs a compiled form, which has one fixed quadrature rule.

Callers get an `Integral` (NumPy) or a `Compiled` (a form) from `integral_of`, and use both alike:
`moments(time)` integrates, and `refresh()` takes up changes to the load's constants and functions.
"""

from __future__ import annotations

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.assembly.compiling import compile_form
from wg_dolfinx.errors import InputError, named, warn
from wg_dolfinx.expressions.bounds import bounds_of_steps
from wg_dolfinx.expressions.doubts import arising_doubts
from wg_dolfinx.expressions.fronts import fronts_of
from wg_dolfinx.expressions.intervals import Interval
from wg_dolfinx.expressions.lookup import Lookup
from wg_dolfinx.expressions.program import Program
from wg_dolfinx.expressions.translation import Component
from wg_dolfinx.viscoelastic.loads.space.domain import Domain
from wg_dolfinx.viscoelastic.loads.space.integral import Integral


def integral_of(name: str, domain: Domain, field: Expr, time: fem.Constant) -> Integral | Compiled:
    """An object whose `moments` integrates a field: with NumPy, or else with a form. Collective.

    Args:
        name: What messages call the field.
        domain: The cells or facets to integrate over. Its `space` has the basis: polynomials on
            each cell or facet by itself. `knows(leaf)` tells whether NumPy can evaluate a leaf.
        field: The load, as a UFL expression.
        time: The constant that stands for the time in it.
    """
    with named(name):
        program = Program(field, time)
        if all(domain.knows(leaf) for leaf in program.leaves):
            return Integral(name, domain, program)
        return Compiled(name, domain, program, field, time)


class Compiled:
    """Stands in for an `Integral`, with a form. It warns if the form's rule cannot follow the load.

    Creation is collective. The arguments are those of `integral_of`, and the `program`: the field
    as a list of scalar *steps*, each a leaf or one operation on earlier steps.

    Raises:
        InputError: If the load also holds gridded data or a locator (a Python function that tells
            which points are inside). No form can hold those.
    """

    def __init__(
        self, name: str, domain: Domain, program: Program, field: Expr, time: fem.Constant
    ) -> None:
        self.domain = domain
        self.program = program
        self._time = time

        # Messages name one leaf that NumPy cannot evaluate. It is the first in alphabetical order,
        # so that they are the same on each rank and in each run.
        culprit = min(str(leaf) for leaf in program.leaves if not domain.knows(leaf))
        fix = f"Interpolate {culprit} into a Lagrange function, and use that."
        # A `Lookup` is the UFL node that stands for gridded data or a locator.
        if any(isinstance(node, Lookup) for node in unique_pre_traversal(field)):
            raise InputError(f"A grid or a locator cannot stand in one value with {culprit}. {fix}")

        self._form = _moments_form(domain, field)

        message = f"{name} changes sharply within cells, but is integrated with a fixed rule. {fix}"
        # All ranks must call `warn`, and all of them warn if any one passes a message.
        warn(domain.comm, message if self._is_sharp() else None)

    @np.errstate(all="ignore")
    def _is_sharp(self) -> bool:
        """Whether interval arithmetic shows a jump, a bend or a narrow peak in a cell at time 0.

        It looks only at this rank's cells or facets, and only at the leaves that NumPy knows.
        """
        # `of_known_leaves` gives the least and the greatest value of one component of a leaf, on
        # each cell or facet. `whole` asks for them undivided, rather than cut into pieces.
        of_known_leaves = self.domain.leaf_bounds(self.domain.whole)
        # Every comparison with NaN is false, so a leaf with these bounds never counts as sharp.
        unknown = Interval.exactly(np.array([np.nan]))

        def leaf_bounds(leaf: Expr, component: Component) -> Interval:
            return of_known_leaves(leaf, component) if self.domain.knows(leaf) else unknown

        # The bounds of the leaves are carried through the program, to give those of every step.
        time_zero = Interval.exactly(np.float64(0))
        ranges = bounds_of_steps(self.program, leaf_bounds, time=time_zero)

        # A *front* is where a step jumps or bends, as a conditional or an absolute value does.
        fronts = fronts_of(self.program)
        # `doubts` maps steps to arrays by cell or facet. An entry is the width of the step's range
        # if a front crosses there, or if the step varies too fast for samples. Otherwise it is 0.
        doubts = arising_doubts(self.program, ranges, fronts)
        return any((doubt > 0).any() for doubt in doubts.values())

    def refresh(self) -> None:
        """Do nothing, since a form reads its constants and functions each time."""

    def moments(self, time: float = 0.0) -> Floats:
        """The moments at a time, by owned cell or facet, basis function and component."""
        # The time is a constant that other forms share, so it is put back afterwards.
        time_before = self._time.value.copy()
        self._time.value = time
        try:
            vector = fem.assemble_vector(self._form).array
        finally:
            self._time.value = time_before

        # No two cells or facets share a node, so there is nothing to add up between ranks.
        num_components = self.domain.width
        by_node = vector.reshape(-1, num_components)  # (node of the whole space, component)
        owned = self.domain.entities  # The load's cells or facets that this rank owns.
        nodes = self.domain.space.dofmap.list[owned]  # (cell or facet, basis function)
        return by_node[nodes]


def _moments_form(domain: Domain, field: Expr) -> fem.Form:
    """The compiled form of a field times the geometry's weight, against the domain's basis.

    The weight is the factor in every integral, such as 2πr in a body of revolution.
    """
    weak_space = domain.weak_space  # The displacement's space, which has the body's mesh.
    weighted = domain.weight.at(ufl.SpatialCoordinate(weak_space.mesh)) * field
    field_degree = estimate_total_polynomial_degree(expand_derivatives(weighted))
    degree = domain.rule_degree(field_degree)  # Capped, plus those of basis and weight.
    form = ufl.inner(weighted, ufl.TestFunction(domain.space)) * domain.measure()(degree=degree)
    # The basis on facets lives on a mesh of its own, which `entity_maps` links to the field's mesh.
    return compile_form(form, weak_space.entity_maps)
