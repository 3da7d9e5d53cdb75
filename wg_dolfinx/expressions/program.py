"""A UFL expression as a flat list of scalar steps, which NumPy can run."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from ufl import classes as uc
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal
from ufl.tensoralgebra import CompoundTensorOperator

from wg_dolfinx.errors import InputError
from wg_dolfinx.expressions.grid import Grid
from wg_dolfinx.expressions.lookup import Indicator, Lookup
from wg_dolfinx.expressions.operators import CONDITIONS, HIGHEST_POWER, OF_NODE, OPERATIONS

type Component = tuple[int, ...]
type Leaves = Callable[[Expr, Component], Any]
"""Gives the values of one component of a leaf, such as the position or a function."""

_SUM, _PRODUCT, _DIVISION, _POWER = (OPERATIONS[name] for name in "+*/^")
_WHERE = OPERATIONS["where"]


class Step(NamedTuple):
    """An operator or a source on the results of earlier steps, or else a component of a leaf."""

    operator: Any = None
    operands: tuple[int, ...] = ()
    leaf: Any = None
    component: Component = ()

    @property
    def number(self) -> np.float64 | None:
        """Its present value, if it is a literal or a constant."""
        if isinstance(self.leaf, fem.Constant):
            return np.float64(self.leaf.value[self.component])
        return np.float64(self.leaf) if isinstance(self.leaf, float) else None


class Program:
    """The scalar steps that compute an expression. Equal parts are computed once.

    Whatever the table of operators does not have is a leaf, whose values the caller gives.

    Args:
        expression: UFL of any shape, with no free indices.
        time: A constant that is to be given a value at each run.

    Attributes:
        steps: The steps, each after its operands.
        outputs: The step of each component, in C order.
        in_time: For each step, whether it depends on the time.
        in_space: For each step, whether it depends on a leaf other than the constants.
    """

    def __init__(self, expression: Expr, time: fem.Constant | None = None) -> None:
        expression = without_derivatives(expression)
        self.shape, self.time = expression.ufl_shape, time
        self.steps: list[Step] = []
        self.in_time: list[bool] = []
        self.in_space: list[bool] = []
        self._known: dict[Any, int] = {}
        self.outputs = [self._scalar(expression, c, {}) for c in np.ndindex(self.shape)]
        del self._known

    @property
    def leaves(self) -> set[Expr]:
        """The leaves other than numbers and constants."""
        return {s.leaf for s in self.steps if s.operator is None and s.number is None}

    def operators(self) -> Iterator[tuple[int, Step]]:
        """The steps that are not leaves, with their positions."""
        return ((i, step) for i, step in enumerate(self.steps) if step.operator is not None)

    def degrees(self, in_time: bool = False, estimate: bool = False) -> list[float]:
        """The polynomial degree of each step between its jumps and bends, in space or in time.

        It is infinite for any other function, or with `estimate` what UFL would take it to be. In
        time, it is also infinite where the jumps and bends are not those of linear functions.
        """
        degrees: list[float] = []
        for i, step in enumerate(self.steps):
            operator, inner = step.operator, [degrees[j] for j in step.operands]
            if not (self.in_time if in_time else self.in_space)[i]:
                degree = 0.0
            elif isinstance(step.leaf, uc.Coefficient):
                degree = step.leaf.ufl_element().embedded_superdegree
            elif operator is None:
                degree = float(not isinstance(step.leaf, uc.FacetNormal))
            elif not any(inner) or (in_time and max(inner) == math.inf):
                degree = max(inner)
            elif operator in CONDITIONS.values() or isinstance(operator, Indicator):
                degree = math.inf if in_time and max(inner) > 1 else 0
            elif operator is _PRODUCT or isinstance(operator, Grid):
                degree = sum(inner)
            elif operator in (_SUM, _WHERE) or operator.switches:
                degree = max(inner)
            elif operator is _DIVISION and (estimate or not inner[1]):
                degree = sum(inner)
            elif operator is _POWER and (power := self._whole_power(step)):
                degree = inner[0] * power
            else:
                degree = max(inner) + 2 if estimate else math.inf
            degrees.append(degree)
        return degrees

    def _whole_power(self, step: Step) -> int:
        exponent = step.operands[1]
        if self.in_space[exponent] or self.in_time[exponent]:
            return 0
        power = float(self.run(None, 0.0, last=exponent)[-1])
        return int(power) if power.is_integer() and 0 < power <= HIGHEST_POWER else 0

    @np.errstate(all="ignore")
    def run(
        self,
        leaves: Leaves | None = None,
        time: Any = None,
        *,
        given: Mapping[int, Any] | None = None,
        last: int | None = None,
    ) -> list[Any]:
        """The values of the steps. They broadcast, and are not finite where undefined.

        Args:
            leaves: The values of the leaves. Without it, the steps that need them give `None`.
            time: The time, or an array of times.
            given: Values that replace those of some steps.
            last: The step to stop after.
        """
        values: list[Any] = []
        for i, step in enumerate(self.steps[: None if last is None else last + 1]):
            if given and i in given:
                values.append(given[i])
            elif leaves is None and self.in_space[i]:
                values.append(None)
            elif step.operator is not None:
                values.append(step.operator.numpy(*[values[j] for j in step.operands]))
            elif self.in_space[i] and leaves is not None:
                values.append(leaves(step.leaf, step.component))
            else:
                values.append(np.asarray(time, dtype=float) if self.in_time[i] else step.number)
        return values

    def results(self, values: list[Any]) -> list[Any]:
        """The outputs among the values of a run.

        Raises:
            InputError: If one depends on a point that a grid does not cover.
        """
        for i, step in self.operators():
            if isinstance(grid := step.operator, Grid) and grid.outside is None:
                points = [values[j] for j in step.operands]
                if np.any(outside := grid.is_outside(*points)):
                    grid.refuse(self._reaching_outputs(i, outside, values), *points)
        return [values[i] for i in self.outputs]

    def _reaching_outputs(self, origin: int, marked: Any, values: list[Any]) -> Any:
        """The marked points of a step that no choice and no zero factor keeps from the outputs."""
        marks = [marked if i == origin else np.False_ for i in range(len(self.steps))]
        for i, step in self.operators():
            inner, operands = ([of[j] for j in step.operands] for of in (marks, values))
            if step.operator is _WHERE:
                inner = [inner[0], np.where(operands[0], *inner[1:])]
            elif step.operator in (_PRODUCT, OPERATIONS["and"]):
                inner = [inner[j] & (inner[1 - j] | (operands[1 - j] != 0)) for j in (0, 1)]
            marks[i] = sum(inner, marks[i]) > 0
        return sum(marks[i] for i in self.outputs) > 0

    def _add(self, step: Step) -> int:
        key = (id(step.operator), step.operands, repr(step.leaf), step.component)
        if key not in self._known:
            self._known[key] = len(self.steps)
            self.steps.append(step)
            is_time = step.leaf is not None and step.leaf is self.time
            is_field = step.operator is None and step.number is None
            self.in_time.append(is_time or any(self.in_time[i] for i in step.operands))
            self.in_space.append(is_field or any(self.in_space[i] for i in step.operands))
        return self._known[key]

    def _apply(self, operator: Any, *operands: int) -> int:
        if operator is _SUM or operator is _PRODUCT:
            for one, other in (operands, operands[::-1]):
                if isinstance(leaf := self.steps[one].leaf, float) and leaf == 0:
                    return other if operator is _SUM else one
            operands = tuple(sorted(operands))
        if operator is _PRODUCT and operands[0] == operands[1]:
            # The bounds of a square know that it is not negative.
            operator, operands = _POWER, (operands[0], self._add(Step(leaf=2.0)))
        return self._add(Step(operator, operands))

    def _scalar(self, node: Expr, component: Component, indices: dict[int, int]) -> int:
        """The step of a component of a node, given the values of its free indices."""
        free = () if isinstance(node, uc.Condition) else node.ufl_free_indices
        key = (id(node), component, tuple(indices[i] for i in free))
        if key not in self._known:
            self._known[key] = self._translate(node, component, indices)
        return self._known[key]

    def _translate(self, node: Expr, component: Component, indices: dict[int, int]) -> int:
        parts = node.ufl_operands
        if isinstance(node, uc.Zero | uc.RealValue):
            return self._add(Step(leaf=0.0 if isinstance(node, uc.Zero) else float(node)))
        if isinstance(node, uc.Identity):
            return self._add(Step(leaf=float(component[0] == component[1])))
        if isinstance(node, uc.Variable | uc.Conj | uc.Real):
            return self._scalar(parts[0], component, indices)
        if isinstance(node, uc.ListTensor):
            return self._scalar(parts[component[0]], component[1:], indices)
        if isinstance(node, uc.Indexed):
            at = (int(i) if isinstance(i, uc.FixedIndex) else indices[i.count()] for i in parts[1])
            return self._scalar(parts[0], tuple(at), indices)
        if isinstance(node, uc.ComponentTensor):
            bound = {i.count(): value for i, value in zip(parts[1], component, strict=True)}
            return self._scalar(parts[0], (), indices | bound)
        if isinstance(node, uc.IndexSum):
            total = self._add(Step(leaf=0.0))
            for value in range(node.dimension()):
                term = self._scalar(parts[0], component, indices | {node.index().count(): value})
                total = self._apply(_SUM, total, term)
            return total
        operator: Any
        if isinstance(node, Lookup):
            operator, parts = node.source, node.coordinates
        elif (operator := OF_NODE.get(type(node))) is None:
            return self._add(Step(leaf=node, component=component))
        operands = [self._scalar(p, component if p.ufl_shape else (), indices) for p in parts]
        return self._apply(operator, *operands)


def without_derivatives(expression: Any) -> Expr:
    """The expression in index notation, with its derivatives worked out.

    Raises:
        InputError: If it differentiates gridded data.
    """
    expression = ufl.as_ufl(expression)
    nodes = list(unique_pre_traversal(expression))
    derivatives = [node for node in nodes if isinstance(node, uc.Derivative)]
    for inner in (inner for node in derivatives for inner in unique_pre_traversal(node)):
        if isinstance(inner, Lookup):
            raise InputError(
                f"{inner.source.label} cannot be differentiated. Give the derivative as a grid of "
                "its own."
            )
    if derivatives or any(isinstance(node, CompoundTensorOperator) for node in nodes):
        return expand_derivatives(expression)
    return expression
