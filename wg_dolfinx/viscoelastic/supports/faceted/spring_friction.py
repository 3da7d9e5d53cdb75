"""Warn of a normal spring that brakes a body which slides along a curve.

Springs along the normals of a true curve do not resist a motion along it. But the mesh has flat
facets, whose normals miss the curve's, so such a motion does stretch their springs. Let k be the
springs' stiffness, h the size of the facets and θ the *bend*, the angle between neighbours.

- Along a facet the miss runs from -θ / 2 to θ / 2, and its mean square is θ² / 12. So the springs
  resist like a tangential spring of stiffness k θ² / 12.
- The body drives the motion with a stiffness of about μ / R, where μ is its shear modulus and
  R = h / θ is the curve's radius.

The ratio of the two is the *lag*, the share of the motion that is lost:

    lag = friction / μ, where friction = k θ h / 12.

The friction is constant, but μ falls as the body relaxes, so the lag grows. It is estimated from
the mean friction and the least μ. Both are taken over all ranks, so all ranks decide alike.
"""

from __future__ import annotations

import math

from mpi4py import MPI

import numpy as np

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.errors import warn
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.materials.material import SHEAR
from wg_dolfinx.viscoelastic.placement.site import MeshSite

# A motion along the curve may lag by this share without a warning.
_HARMLESS_LAG = 0.02
# The multiples of a run's end at which the lag is tried, until it is harmless at one. Finding that
# well ahead saves checks when a run is made of many single steps. The last is the end itself, so
# only the lag at the end decides whether to warn.
_LOOK_AHEAD = (2, 1.1, 1.01, 1)


class SpringFriction:
    """Warns once, when the body has become soft enough for the friction to matter. Collective.

    Make one for each spring, and call `check` with the time that each run is to reach.

    Args:
        site: The discretised body, `model`, and the `curves` that its flat facets stand for.
        name: What messages call the spring.
        facets: The spring's facets that this rank owns.
        stiffness_integrals: The integral of the normal stiffness over each of them.
    """

    def __init__(
        self, site: MeshSite, name: str, facets: Indices, stiffness_integrals: Floats
    ) -> None:
        self._model = site.model
        self._name = name
        self._friction = _mean_friction(site, facets, stiffness_integrals)

        # Times up to this need no check. With no friction, no time does.
        self._checked_until = -math.inf if self._friction else math.inf

    def check(self, end: float) -> None:
        """Warn if the lag becomes too large by the time `end`. Collective."""
        if end <= self._checked_until:
            return
        # The lag only grows. So if it is harmless at some time, it is at all earlier ones.
        for factor in _LOOK_AHEAD:
            time = factor * end
            if self._friction <= _HARMLESS_LAG * _least_shear_modulus(self._model, time):
                self._checked_until = time
                return

        self._checked_until = math.inf  # The warning is given only once.
        warn(
            self._model.comm,
            f"{self._name} acts along the normals of a curve's flat facets, and is so stiff "
            "beside the body that it brakes a motion along the curve. If the body moves that "
            "way, refine the curve. If the spring stands for a rigid wall, and not for a fluid, "
            "give a Displacement with normal = 0 in its place.",
        )


def _mean_friction(site: MeshSite, facets: Indices, stiffness_integrals: Floats) -> float:
    """The mean of k θ h / 12 over those of a spring's facets that are on a curve. Collective.

    The facets are weighted by their sizes. The mean is 0 if none is on a curve.
    """
    mapping = site.model.mapping  # It measures the facets. Each array below is by facet.
    bends = 2 * site.curves.normal_errors[facets]  # A normal misses the curve's by half the bend.
    # k is the integral over the facet's size. In a body of revolution both include a factor 2π r.
    stiffnesses = stiffness_integrals / mapping.facets.sizes(facets)

    # These are plain lengths or areas, without the 2π r. They are 0 for facets on no curve.
    curved_sizes = np.where(bends > 0, mapping.unweighted().facets.sizes(facets), 0)
    widths = curved_sizes ** (1 / mapping.facets.dim)  # h: a length, or the root of an area.
    frictions = stiffnesses * bends * widths / 12

    local_sums = np.array([curved_sizes @ frictions, curved_sizes.sum()])
    integral, curved_size = site.model.comm.allreduce(local_sums)
    return integral / curved_size if integral else 0.0


def _least_shear_modulus(model: Model, time: float) -> float:
    """The least shear modulus of any material, under a load that has lasted so long. Collective.

    A material is a sum of *arms*, each a spring and a dashpot in series. An arm has a *weight*,
    its share of the instantaneous modulus μ0, and a relaxation time τ = shift / rate. Then

        μ(time) ≈ μ0 Σ weight / (1 + time / τ).

    This is exact for the creep of a single arm: a stress σ gives the strain σ (1 + time / τ) / μ0.
    """
    least = math.inf
    for part in model.parts:
        # A part is one material. Its `sample` gives a parameter at this rank's quadrature points.
        instantaneous = part.sample(part.compliance.shear_modulus)  # μ0
        time_shift = part.sample(part.spectrum.shift)

        # These tables are by arm and kind of modulus, shear or bulk. They do not vary in space.
        shear_weights = part.spectrum.weights[:, SHEAR]
        shear_rates = part.spectrum.rates[:, SHEAR]
        unrelaxed = sum(
            weight / (1 + time * rate / time_shift)
            for weight, rate in zip(shear_weights, shear_rates, strict=True)
        )
        least = float(np.min(instantaneous * unrelaxed, initial=least))
    return float(model.comm.allreduce(least, MPI.MIN))
