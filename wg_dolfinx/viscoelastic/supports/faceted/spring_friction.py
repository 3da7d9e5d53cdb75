"""Warn of a normal spring that brakes a body which slides along a curve.

A motion along the curve tilts each flat facet in its bed of springs. With a stiffness k and a bend
θ between facets, that resists like a tangential spring of k θ² / 12. The body passes a motion on
with about μ / R, where R = h / θ is the curve's radius. So the motion lags by about k θ h / 12 μ.
"""

from __future__ import annotations

import math

from mpi4py import MPI

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.flat import cell_vertices, simplex_measures
from wg_dolfinx.errors import warn
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.placement.site import MeshSite

_HARMLESS_LAG = 0.02


class SpringFriction:
    """Warns once, when the body has become soft enough for the friction to matter. Collective.

    Args:
        site: The mesh.
        name: What messages call the spring.
        facets: Those of its facets that this rank owns.
        totals: The integral of the normal stiffness over each.
    """

    def __init__(self, site: MeshSite, name: str, facets: Indices, totals: Floats) -> None:
        self._model, self._name = site.model, name
        bends, vertices = site.curves.bends[facets], cell_vertices(site.model.skeleton.submesh)
        sizes = simplex_measures(vertices[facets]) * (bends > 0)
        stiffnesses = totals / site.sizes(on_cells=False)[facets]
        frictions = stiffnesses * bends * sizes ** (1 / (site.dim - 1)) / 12
        total, size = site.model.comm.allreduce(np.array([sizes @ frictions, sizes.sum()]))
        self._friction = total / size if total else 0.0
        self._harmless_until = -1.0 if total else math.inf

    def check(self, end: float) -> None:
        """Take note that the run goes on to the time `end`."""
        if end <= self._harmless_until:
            return
        # Looking ahead keeps the cost low when a run is made of single steps.
        for time in (2 * end, 1.1 * end, 1.01 * end, end):
            if self._friction <= _HARMLESS_LAG * _least_shear_modulus(self._model, time):
                self._harmless_until = time
                return
        self._harmless_until = math.inf
        warn(
            self._model.comm,
            f"{self._name} acts along the normals of a curve's flat facets, and is so stiff "
            "beside the body that it brakes a motion along the curve. If the body moves that "
            "way, refine the curve, or give a Displacement with normal = 0 for a rigid wall.",
        )


def _least_shear_modulus(model: Model, time: float) -> float:
    """The least shear modulus of any material, under a load that has lasted this long."""
    least = math.inf
    for part in model.parts:
        arms = part.spectrum
        shear, shift = part.sample(part.compliance.shear_modulus), part.sample(arms.shift)
        left = sum(
            weight / (1 + time * rate / shift)
            for weight, rate in zip(arms.weights[:, 0], arms.rates[:, 0], strict=True)
        )
        least = float(np.min(shear * left, initial=least))
    return float(model.comm.allreduce(least, MPI.MIN))
