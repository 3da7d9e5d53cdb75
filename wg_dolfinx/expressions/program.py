"""A UFL expression as a flat list of scalar steps, which NumPy can run.

A *step* either applies an operator to the results of earlier steps, or is one component of a
*leaf*. The program itself knows the leaves that are numbers or constants. The caller gives the
time, and the values of the leaves that vary in space, such as the position or a function.

For example, 2 sin(x) has four steps: the leaf 2, the leaf x, the sine of step 1, and the product of
steps 0 and 2. An operator is from the table in `operators`, or else is a `Source`: a function that
UFL lacks, such as a look-up in gridded data. Either kind has a method `numpy`, which takes
the values of the operands and gives that of the step.

A `Component` is an index into a leaf, such as (1,) for the y of the position. `Values` are an
array with an entry for each point, or one number for all points.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np
from dolfinx import fem
from ufl.core.expr import Expr

from wg_dolfinx.expressions.grid import Grid
from wg_dolfinx.expressions.intervals import Values
from wg_dolfinx.expressions.lookup import Source
from wg_dolfinx.expressions.operators import OPERATIONS, PRODUCT, Operator
from wg_dolfinx.expressions.translation import Component, Step, Translation, without_derivatives

# Gives the values of one component of a leaf that varies in space.
type LeafValues = Callable[[Expr, Component], Values]


class Operation(NamedTuple):
    """A step that is no leaf. `step` and `operands` are positions in the list of steps."""

    step: int
    operator: Operator | Source
    operands: tuple[int, ...]


class Program:
    """The scalar steps that compute an expression. Equal parts are computed once.

    To evaluate it, call `run` for the values of all steps, and give those to `results`.

    A step has either an `operator` and its `operands`, or a `leaf` and its `component`. Its
    `number` is the value of a leaf that is a number or a constant, and else `None`.

    Args:
        expression: UFL of any shape, with no free indices.
        time: The constant that stands for the time. It is given a value at each run.

    Attributes:
        shape: The expression's shape.
        steps: The steps, each after its operands.
        outputs: The step of each of the expression's components, in C order.
        operations: The steps that are no leaves.
        in_time: For each step, whether it depends on the time.
        in_space: For each step, whether it depends on a leaf that varies in space.
    """

    def __init__(self, expression: Expr | float, time: fem.Constant | None = None) -> None:
        expanded = without_derivatives(expression)
        translation = Translation(expanded)
        self.shape = expanded.ufl_shape
        self.time = time
        self.steps = translation.steps
        self.outputs = translation.outputs

        self.operations: list[Operation] = []
        self.in_time: list[bool] = []
        self.in_space: list[bool] = []
        for i, step in enumerate(self.steps):
            if step.operator is None:
                self.in_time.append(step.leaf is time)
                # A leaf with no single number varies in space. The time is a constant, and has one.
                self.in_space.append(step.number is None)
            else:
                self.operations.append(Operation(i, step.operator, step.operands))
                self.in_time.append(any(self.in_time[j] for j in step.operands))
                self.in_space.append(any(self.in_space[j] for j in step.operands))

    @property
    def leaves(self) -> set[Expr]:
        """The leaves that vary in space."""
        return {leaf for leaf, _ in self.leaf_components}

    @property
    def leaf_components(self) -> list[tuple[Expr, Component]]:
        """Each leaf and component whose values `run` asks the caller for."""
        return [
            (step.leaf, step.component)
            for step, in_space in zip(self.steps, self.in_space, strict=True)
            if in_space and step.operator is None
        ]

    def steps_up_to(self, last: int | None) -> list[Step]:
        """The steps up to and with the one at position `last`, or all of them."""
        return self.steps if last is None else self.steps[: last + 1]

    def operation_of(self, source: Source) -> Operation:
        """The first operation that looks up a source, such as a grid."""
        return next(operation for operation in self.operations if operation.operator is source)

    @np.errstate(all="ignore")
    def run(
        self,
        leaves: LeafValues | None = None,
        time: Values = None,
        *,
        given: Mapping[int, Values] | None = None,
        last: int | None = None,
    ) -> list[Values]:
        """The values of each step, in order. They are not finite where the step is undefined.

        Each is an array or a single number, and they broadcast against each other.

        Args:
            leaves: Gives the values of the leaves that vary in space. Without it, each step that
                depends on one has the value `None`.
            time: The time, or an array of times.
            given: Values that replace those of some steps, by position.
            last: The step to stop after.
        """
        values: list[Values] = []
        for i, step in enumerate(self.steps_up_to(last)):
            if given and i in given:
                value = given[i]
            elif self.in_space[i] and leaves is None:
                value = None  # The caller wants only the steps that are uniform in space.
            elif step.operator is not None:
                value = step.operator.numpy(*[values[j] for j in step.operands])
            # The remaining steps are leaves: one that varies in space, the time, or a number.
            elif self.in_space[i] and leaves is not None:
                value = leaves(step.leaf, step.component)
            elif self.in_time[i]:
                value = np.asarray(time, dtype=float)
            else:
                value = step.number
            values.append(value)
        return values

    def results(self, values: list[Values]) -> list[Values]:
        """The values of the expression's components, from those of all steps in a run.

        Raises:
            InputError: If a component depends on a point at which a grid has no value.
        """
        for step, operator, operands in self.operations:
            # In a grid's gap, or beyond it with no rule for that, `run` has only a stand-in. That
            # must not reach an output.
            if isinstance(operator, Grid):
                coordinates = [values[j] for j in operands]
                undefined = operator.is_undefined(*coordinates)  # A mask of the points.
                if np.any(undefined):
                    harmful = self._affecting_outputs(step, undefined, values)
                    operator.refuse(harmful, *coordinates)  # It raises if the mask has any point.
        return [values[i] for i in self.outputs]

    def _affecting_outputs(self, origin: int, invalid: Values, values: list[Values]) -> Values:
        """The points at which an invalid value of one step reaches an output.

        It does no harm in a branch that is not taken, or beside a factor of zero. So both
        where(x < 1, grid(x), 0) and where(x < 1, 1, 0) × grid(x) need the grid only for x < 1.

        Args:
            origin: The step.
            invalid: A mask of the points at which its value is invalid.
            values: The values of all steps.
        """
        # For each step, a mask of the points at which its value depends on the invalid one.
        tainted: list[Values] = [np.False_] * len(self.steps)
        tainted[origin] = invalid
        for step, operator, operands in self.operations:
            if operator is OPERATIONS["where"]:
                condition, then, otherwise = operands
                in_branch = np.where(values[condition], tainted[then], tainted[otherwise])
                inherited = [tainted[condition], in_branch]
            elif operator is PRODUCT or operator is OPERATIONS["and"]:
                # A zero or a False fixes the result, whatever the other operand is.
                a, b = operands
                inherited = [
                    tainted[a] & tainted[b],  # A zero that is itself tainted fixes nothing.
                    tainted[a] & (values[b] != 0),
                    tainted[b] & (values[a] != 0),
                ]
            else:
                inherited = [tainted[j] for j in operands]
            # Starting from the step's own mask keeps that of `origin`.
            tainted[step] = reduce(np.logical_or, inherited, tainted[step])
        return reduce(np.logical_or, [tainted[i] for i in self.outputs])
