"""Translate a UFL expression of any shape into a flat list of scalar steps.

A *step* either applies an operator to the results of earlier steps, or is one component of a
*leaf*. A leaf is a number, or any UFL that `OF_NODE`, the table of operators, lacks, such as the
position, a constant or a function. Tensors and indices are gone after the translation, and equal
parts of the expression share one step.

The translation walks down UFL's tree of *nodes*. At each node it asks for one component, with a
value for each of the node's free indices. So a[i] b[i] becomes the steps of a[0] b[0] + a[1] b[1].

For example, x[0] sin(x[0]) has three steps, and its `outputs` are [2]:

    0: component (0,) of the leaf x      1: sin of step 0      2: the product of steps 0 and 1

A `Lookup` is this package's own node, for a function that UFL lacks, such as gridded data. Its
`Source` computes that function from the node's `coordinates`, and so serves as an operator.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from ufl import classes as nodes
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal
from ufl.tensoralgebra import CompoundTensorOperator

from wg_dolfinx.errors import InputError
from wg_dolfinx.expressions.lookup import Lookup, Source
from wg_dolfinx.expressions.operators import OF_NODE, POWER, PRODUCT, SUM, Operator

# The index of one entry of a tensor. A scalar has the index ().
type Component = tuple[int, ...]
# The value of each free index, by the count with which UFL identifies the index.
type IndexValues = dict[int, int]


class Step(NamedTuple):
    """An operator on the results of earlier steps, or else one component of a leaf.

    Attributes:
        operator: The operator, or `None` for a leaf.
        operands: The positions of the operator's operands in the list of steps.
        leaf: The leaf, or `None` for an operator.
        component: Which component of the leaf it is.
    """

    operator: Operator | Source | None = None
    operands: tuple[int, ...] = ()
    leaf: Expr | float | None = None
    component: Component = ()

    @property
    def number(self) -> np.float64 | None:
        """Its present value, if it is a number or a component of a constant."""
        if isinstance(self.leaf, fem.Constant):
            return np.float64(self.leaf.value[self.component])
        if isinstance(self.leaf, float):
            return np.float64(self.leaf)
        return None


class Translation:
    """The steps that compute an expression. Its methods return positions in the list of steps.

    Args:
        expression: UFL with no free indices, as `without_derivatives` returns it.

    Attributes:
        steps: The steps, each after its operands.
        outputs: The step of each of the expression's components, in C order.
    """

    def __init__(self, expression: Expr) -> None:
        self.steps: list[Step] = []
        # `_add` looks here for an equal step, so that no step is listed twice.
        self._position_of_step: dict[tuple[object, ...], int] = {}
        # `_step_of` looks here, so that a node with several parents is translated only once.
        self._position_of_node: dict[tuple[object, ...], int] = {}

        components = np.ndindex(expression.ufl_shape)
        self.outputs = [self._step_of(expression, entry, indices={}) for entry in components]

    def _step_of(self, node: Expr, component: Component, indices: IndexValues) -> int:
        """The step that computes one component of a node. Each is translated only once."""
        # Only the node's own free indices matter to its value. UFL gives a condition no such list.
        free_indices = () if isinstance(node, nodes.Condition) else node.ufl_free_indices
        key = (id(node), component, tuple(indices[index] for index in free_indices))
        if key not in self._position_of_node:
            self._position_of_node[key] = self._translate(node, component, indices)
        return self._position_of_node[key]

    def _translate(self, node: Expr, component: Component, indices: IndexValues) -> int:
        """Add the steps for one component of a node, and return the position of its result."""
        children = node.ufl_operands

        # Numbers.
        if isinstance(node, nodes.Zero):
            return self._number(0.0)
        if isinstance(node, nodes.RealValue):
            return self._number(float(node))
        if isinstance(node, nodes.Identity):
            return self._number(1.0 if component[0] == component[1] else 0.0)

        # Nodes that only pick a component of a child, or add up several. All values are real, so a
        # conjugate or a real part changes nothing.
        if isinstance(node, nodes.Variable | nodes.Conj | nodes.Real):
            return self._step_of(children[0], component, indices)
        if isinstance(node, nodes.ListTensor):
            # Its children are its rows, so entry (i, j, ...) is entry (j, ...) of child i.
            row = children[component[0]]
            return self._step_of(row, component[1:], indices)
        if isinstance(node, nodes.Indexed):
            # A scalar such as A[i, 0]. Where i = 1, it is the component (1, 0) of A.
            tensor, multi_index = children
            return self._step_of(tensor, _component_at(multi_index, indices), indices)
        if isinstance(node, nodes.ComponentTensor):
            # as_tensor(s, (i, j)). Its component (1, 0) is the scalar s with i = 1 and j = 0.
            scalar, multi_index = children
            counts = [index.count() for index in multi_index]
            new_values = dict(zip(counts, component, strict=True))
            return self._step_of(scalar, component=(), indices=indices | new_values)
        if isinstance(node, nodes.IndexSum):
            return self._index_sum(node, component, indices)

        # Operators, and whatever is left as a leaf.
        operator: Operator | Source
        if isinstance(node, Lookup):
            operator = node.source
            children = node.coordinates
        elif type(node) in OF_NODE:
            operator = OF_NODE[type(node)]
        else:
            return self._add(Step(leaf=node, component=component))

        # An operator on tensors acts on each component, and a scalar operand serves them all.
        operands = [
            self._step_of(child, component if child.ufl_shape else (), indices)
            for child in children
        ]
        return self._apply(operator, *operands)

    def _index_sum(self, node: nodes.IndexSum, component: Component, indices: IndexValues) -> int:
        """The step that adds up the summand over all values of the summed index."""
        summand = node.ufl_operands[0]
        total = self._number(0.0)
        for value in range(node.dimension()):
            term = self._step_of(summand, component, indices | {node.index().count(): value})
            total = self._apply(SUM, total, term)
        return total

    def _apply(self, operator: Operator | Source, *operands: int) -> int:
        """The step of an operator on some steps. A sum or a product is simplified first."""
        if operator is not SUM and operator is not PRODUCT:
            return self._add(Step(operator, operands))

        # 0 + a is a, and 0 × a is 0, in either order.
        first, second = operands
        if self._is_zero(first):
            return second if operator is SUM else first
        if self._is_zero(second):
            return first if operator is SUM else second
        if operator is PRODUCT and first == second:
            # The steps are also run on intervals, to bound the expression. For a in [-1, 1], that
            # gives [-1, 1] for a × a, but the tighter [0, 1] for a².
            return self._add(Step(POWER, (first, self._number(2.0))))
        # In sorted order, a + b and b + a are one step.
        return self._add(Step(operator, tuple(sorted(operands))))

    def _is_zero(self, position: int) -> bool:
        """Whether a step is the number 0. A constant never counts, since its value may change."""
        leaf = self.steps[position].leaf
        return isinstance(leaf, float) and leaf == 0

    def _number(self, value: float) -> int:
        return self._add(Step(leaf=value))

    def _add(self, step: Step) -> int:
        """Append a step, unless an equal one is there already."""
        # Leaves are compared by their `repr`, since `==` on UFL is no plain test of equality.
        key = (id(step.operator), step.operands, repr(step.leaf), step.component)
        if key not in self._position_of_step:
            self._position_of_step[key] = len(self.steps)
            self.steps.append(step)
        return self._position_of_step[key]


def _component_at(multi_index: nodes.MultiIndex, indices: IndexValues) -> Component:
    """The component that some fixed and free indices pick."""
    return tuple(
        int(index) if isinstance(index, nodes.FixedIndex) else indices[index.count()]
        for index in multi_index
    )


def without_derivatives(expression: Expr | float) -> Expr:
    """The expression in index notation, with its derivatives worked out.

    Raises:
        InputError: If it differentiates gridded data.
    """
    expression = ufl.as_ufl(expression)
    # `expand_derivatives` also rewrites tensor algebra, such as `dot`, in index notation.
    needs_expanding = False
    for node in unique_pre_traversal(expression):
        if isinstance(node, nodes.Derivative):
            _refuse_lookups(node)
        if isinstance(node, nodes.Derivative | CompoundTensorOperator):
            needs_expanding = True
    return expand_derivatives(expression) if needs_expanding else expression


def _refuse_lookups(derivative: Expr) -> None:
    for node in unique_pre_traversal(derivative):
        if isinstance(node, Lookup):
            raise InputError(
                f"{node.source.label} cannot be differentiated. Give the derivative as a grid of "
                "its own."
            )
