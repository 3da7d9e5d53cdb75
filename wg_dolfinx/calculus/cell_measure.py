"""The measure over cells, which also takes a region in place of an id."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Integral
from typing import Any, cast

import ufl
from dolfinx.mesh import MeshTags

from wg_dolfinx.assembly.measures import Measure
from wg_dolfinx.calculus.regions import Region


class CellMeasure(Measure):
    """UFL's `dx`, with `dx(region)` besides.

    Attributes:
        over: Makes the measure over a region.
    """

    over: Callable[[Region], ufl.Measure]

    def reconstruct(self, *args: Any, **kwargs: Any) -> Measure:
        """The measure with other properties, as in UFL."""
        new = cast(CellMeasure, super().reconstruct(*args, **kwargs))
        new.over = self.over
        return new

    def __call__(self, subdomain_id: Any = None, *args: Any, **kwargs: Any) -> Measure:
        """As in UFL, or the measure over a region, with the same quadrature. That is collective."""
        if not _is_region(subdomain_id):
            return super().__call__(subdomain_id, *args, **kwargs)
        return self.over(subdomain_id)(metadata=self.metadata())(None, *args, **kwargs)


def _is_region(given: Any) -> bool:
    if isinstance(given, tuple):
        return any(isinstance(part, MeshTags) for part in given)
    return callable(given) or (hasattr(given, "__array__") and not isinstance(given, Integral))
