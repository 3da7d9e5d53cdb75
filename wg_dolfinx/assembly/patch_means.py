"""Let a form see the mean over each polytope of a function that has a value on each simplex.

A *patch* is the simplices of one polytope. DOLFINx interpolates simplex by simplex, so a function
of degree 0 is seldom constant on a patch. Where a form needs it to be, it gets an *offset* added:
the mean less the function. The function itself stays in the form, so UFL can still derive by it.
The condensed solvers update the offsets before they assemble.
"""

from __future__ import annotations

from collections.abc import Iterable

import ufl
from dolfinx import fem
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from wg_dolfinx.assembly.patches import Patches


class OffsetToMean(fem.Function):
    """A function's mean over each patch, less the function itself. It is 0 in ghost cells.

    Args:
        function: It has one value on each simplex, of any shape.
        patches: The patches of its mesh.
    """

    def __init__(self, function: fem.Function, patches: Patches) -> None:
        super().__init__(function.function_space)
        self._function = function
        self._patches = patches

    def update(self) -> None:
        """Take the function's values as they are now."""
        dofmap = self.function_space.dofmap
        of_cell = self._patches.of_cell
        nodes = dofmap.list[: len(of_cell), 0]  # The one node of each owned simplex.
        values = self._function.x.array.reshape(-1, dofmap.bs)[nodes]  # (simplex, component)
        self.x.array.reshape(-1, dofmap.bs)[nodes] = self._patches.mean(values)[of_cell] - values


def with_patch_means(expression: Expr, patches: Patches) -> Expr:
    """The expression, with an offset added to each function of degree 0. Collective."""
    means = {
        function: function + OffsetToMean(function, patches)
        for function in extract_coefficients(expression)
        if function.is_cellwise_constant() and function.function_space.mesh is patches.mesh
    }
    return ufl.replace(expression, means) if means else expression


def offsets_in(forms: Iterable[ufl.Form | None]) -> set[OffsetToMean]:
    """The offsets that some forms hold."""
    functions = [each for form in forms if form is not None for each in form.coefficients()]
    return {function for function in functions if isinstance(function, OffsetToMean)}
