"""The measure `dx` of a weak space, which also takes a region where UFL takes an id.

A *region* is some cells, chosen by a pair `(tags, id)`, by an array of local indices, or by a
locator: a function of the coordinates.
"""

from __future__ import annotations

from collections.abc import Callable
from numbers import Integral
from typing import Any, cast

import ufl
from dolfinx.mesh import Mesh, MeshTags

from wg_dolfinx.assembly.measures import Measure
from wg_dolfinx.calculus.regions import Region


class CellMeasure(Measure):
    """UFL's `dx`, with `dx(region)` besides. Make one with `on`."""

    # UFL makes copies by calling the constructor with its own arguments, so this is set afterwards.
    _measure_of_region: Callable[[Region], ufl.Measure]

    @classmethod
    def on(cls, mesh: Mesh, measure_of_region: Callable[[Region], ufl.Measure]) -> CellMeasure:
        """The measure over all the cells of a mesh.

        Args:
            mesh: The mesh.
            measure_of_region: Makes the plain measure over a region of the mesh.
        """
        measure = cls("dx", mesh)
        measure._measure_of_region = measure_of_region
        return measure

    def reconstruct(self, *args: Any, **kwargs: Any) -> Measure:
        """A copy with other properties, as in UFL. The copy takes regions too."""
        copy = cast(CellMeasure, super().reconstruct(*args, **kwargs))
        copy._measure_of_region = self._measure_of_region
        return copy

    def __call__(self, subdomain_id: Any = None, *args: Any, **kwargs: Any) -> Measure:
        """As in UFL, but `subdomain_id` may be a region. With a region the call is collective."""
        if not _is_region(subdomain_id):
            return super().__call__(subdomain_id, *args, **kwargs)

        # The region's measure takes this one's quadrature, and then the caller's other options.
        over_region = self._measure_of_region(subdomain_id)
        with_same_quadrature = over_region(metadata=self.metadata())
        return with_same_quadrature(None, *args, **kwargs)


def _is_region(given: object) -> bool:
    """Tell a region from what UFL takes in that place, such as an id or a tuple of ids."""
    if isinstance(given, tuple):
        return any(isinstance(entry, MeshTags) for entry in given)

    # A NumPy integer has `__array__` too, but is an id.
    is_array = hasattr(given, "__array__") and not isinstance(given, Integral)
    return is_array or callable(given)
