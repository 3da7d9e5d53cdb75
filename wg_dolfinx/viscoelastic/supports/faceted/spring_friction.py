"""Warn of a normal spring that brakes a body which slides along a curve.

A motion along the curve tilts each flat facet in its bed of springs. Let k be their stiffness, h
the size of the facets and θ the *bend*, the angle between neighbouring facets. The springs then
resist like a tangential spring of k θ² / 12. The body passes a motion on with a stiffness of about
μ / R, where μ is its shear modulus and R = h / θ is the curve's radius. So the motion lags by the
share k θ h / 12 μ. The *friction* here is k θ h / 12, and the lag grows as the body relaxes.
"""

from __future__ import annotations

import math

from mpi4py import MPI

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import warn
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.placement.site import MeshSite

# A motion along the curve may lag by this share without a warning.
_HARMLESS_LAG = 0.02
# The multiples of a run's end at which the lag is tried. Finding it harmless well ahead saves
# checks when a run is made of many single steps.
_LOOK_AHEAD = (2, 1.1, 1.01, 1)


class SpringFriction:
    """Warns once, when the body has become soft enough for the friction to matter. Collective.

    Args:
        site: The mesh.
        name: What messages call the spring.
        facets: The spring's facets that this rank owns.
        totals: The integral of the normal stiffness over each of them.
    """

    def __init__(self, site: MeshSite, name: str, facets: Indices, totals: Floats) -> None:
        self._model = site.model
        self._name = name
        self._friction = _mean_friction(site, facets, totals)

        # No time up to this needs a check. -1 is before any run, and with no friction none does.
        self._checked_until = -1.0 if self._friction else math.inf

    def check(self, end: float) -> None:
        """Take note that the run goes on to the time `end`."""
        if end <= self._checked_until:
            return
        for factor in _LOOK_AHEAD:
            time = factor * end
            if self._friction <= _HARMLESS_LAG * _least_shear_modulus(self._model, time):
                self._checked_until = time
                return

        self._checked_until = math.inf
        warn(
            self._model.comm,
            f"{self._name} acts along the normals of a curve's flat facets, and is so stiff "
            "beside the body that it brakes a motion along the curve. If the body moves that "
            "way, refine the curve, or give a Displacement with normal = 0 for a rigid wall.",
        )


def _mean_friction(site: MeshSite, facets: Indices, totals: Floats) -> float:
    """The mean of k θ h / 12 over those of a spring's facets that are on a curve. Collective."""
    mapping = site.model.mapping
    bends = 2 * site.curves.normal_errors[facets]  # A normal misses the curve's by half the bend.
    stiffnesses = totals / mapping.facets.sizes(facets)

    curved_sizes = np.where(bends > 0, mapping.unweighted().facets.sizes(facets), 0)
    widths = curved_sizes ** (1 / mapping.facets.dim)
    frictions = stiffnesses * bends * widths / 12

    local_sums = np.array([curved_sizes @ frictions, curved_sizes.sum()])
    integral, curved_size = site.model.comm.allreduce(local_sums)
    return integral / curved_size if integral else 0.0


def _least_shear_modulus(model: Model, time: float) -> float:
    """The least shear modulus of any material, under a load that has lasted so long. Collective."""
    least = math.inf
    for part in model.parts:
        instantaneous = part.sample(part.compliance.shear_modulus)
        time_shift = part.sample(part.spectrum.shift)

        # Each arm, a spring and a dashpot in series, keeps this share of its stiffness.
        shear_weights = part.spectrum.weights[:, 0]
        shear_rates = part.spectrum.rates[:, 0]
        unrelaxed = sum(
            weight / (1 + time * rate / time_shift)
            for weight, rate in zip(shear_weights, shear_rates, strict=True)
        )
        least = float(np.min(instantaneous * unrelaxed, initial=least))
    return float(model.comm.allreduce(least, MPI.MIN))
