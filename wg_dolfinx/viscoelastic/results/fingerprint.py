"""What a saved state notes of its problem, so that another problem can tell if it fits.

A state fits a problem with the same mesh, geometry, materials and stabiliser. The loads, supports
and springs may differ, but then the state is out of balance, and so those are noted too.

Like a state's own arrays, these have a row for each owned simplex, and move with it between ranks:

    fingerprint_corners    (simplex, corner, axis)   where the simplex is
    fingerprint_facets     (simplex, side)           1, or 0 for a side inside a polytope
    fingerprint_material   (simplex, 1)              a digest of its material
    fingerprint_loads      (simplex, kind)           digests of the loads and supports on it

A *digest* is a sum of many numbers with irregular weights. Unlike a hash, it changes little if they
do, so a material that is stated by other moduli still fits. A state need not have a fingerprint.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from numbers import Real

from mpi4py import MPI

import numpy as np

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.errors import InputError, on_any_rank
from wg_dolfinx.viscoelastic.discretisation.cells import Motion
from wg_dolfinx.viscoelastic.discretisation.model import PLANES, Model, Part
from wg_dolfinx.viscoelastic.load_case import LoadCase
from wg_dolfinx.viscoelastic.results.stored_motion import (
    StoredMotion,
    StoredSides,
    cell_dofs,
    load_motion,
)

PREFIX = "fingerprint_"
_CORNERS = PREFIX + "corners"
_FACETS = PREFIX + "facets"
_MATERIAL = PREFIX + "material"
_LOADS = PREFIX + "loads"
_PLANE = PREFIX + "plane"  # A scalar: the position of the geometry among `PLANES`.
_POTENTIAL = PREFIX + "potential"  # A scalar: the energy in the terms, such as springs.
_DAMPING = PREFIX + "damping"  # A scalar that tells one stabiliser from another.

# A corner may move by this share of its simplex's size, as when a mesh goes through a text file.
_SAME_CORNER = 1e-6
# Materials or loads that differ by less than about this share differ by round-off.
_SAME_DIGEST = 1e-9
# The damping follows the sizes of the facets, and so must allow for corners that have moved.
_SAME_DAMPING = 100 * _SAME_CORNER
# The multiples of this number have fractional parts that never repeat, and are well spread.
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


class Fingerprint:
    """The fingerprint of one problem. Creation and every method are collective.

    Args:
        loads: The load case, with its body.
        sides: Converts values on the facets.
        materials: What `material_digests` gave for the model.
    """

    def __init__(self, loads: LoadCase, sides: StoredSides, materials: Floats) -> None:
        self._loads = loads
        self._model = loads.body.model
        self._sides = sides
        self._materials = materials
        self._plane = float(list(PLANES.values()).index(type(self._model.geometry)))
        self._damping = self._power_of_sliding_facets()

    def _power_of_sliding_facets(self) -> float:
        """The power that the terms dissipate if the cells rest, and all facets have one velocity.

        It measures the weight of a stabiliser that is a dashpot, and is 0 for the matched one.
        """
        body = self._loads.body
        stored = StoredMotion(np.zeros(cell_dofs(self._model).shape), np.ones(self._sides.shape))
        velocity = load_motion(body.cells, self._sides, stored)
        return float(body.comm.allreduce(sum(flow @ flow for flow in body.flows(velocity.local))))

    def scalars(self, displacement: Motion) -> dict[str, float]:
        """The numbers to add to a state with this displacement."""
        return {
            _PLANE: self._plane,
            _DAMPING: self._damping,
            _POTENTIAL: self._potential(displacement),
        }

    def _potential(self, displacement: Motion) -> float:
        body = self._loads.body
        return float(body.comm.allreduce(body.potential(displacement.local)))

    def arrays(self, sample: Floats | None) -> dict[str, Floats]:
        """The arrays to add to a state that balances this sample of the loads, if any is known."""
        owned = np.arange(len(self._materials))
        arrays = {
            _CORNERS: self._model.mapping.cells.corners(owned),
            _FACETS: self._sides.has_facet.astype(float),
            _MATERIAL: self._materials[:, None].copy(),
        }
        if sample is not None:
            arrays[_LOADS] = self._load_digests(sample)
        return arrays

    def check(self, scalars: Mapping[str, float], arrays: Mapping[str, Floats]) -> None:
        """Raise `InputError` if a state, whose arrays have the right shapes, does not fit."""
        own = self.arrays(sample=None)
        sizes = np.ptp(own[_CORNERS], axis=1).max(axis=1, initial=0)  # (simplex,)

        def differs(name: str, allowed: Floats | float) -> bool:
            saved = arrays.get(name, own[name])
            fits = saved.shape == own[name].shape and (abs(saved - own[name]) <= allowed).all()
            return on_any_rank(self._model.comm, not fits)

        damping = scalars.get(_DAMPING, self._damping)
        if differs(_CORNERS, _SAME_CORNER * sizes[:, None, None]) or differs(_FACETS, 0):
            cause = "another mesh, or to this one with its cells in another order or on other ranks"
        elif scalars.get(_PLANE, self._plane) != self._plane:
            cause = f'another geometry, with plane="{list(PLANES)[int(scalars[_PLANE])]}"'
        elif differs(_MATERIAL, _SAME_DIGEST):
            cause = "other materials"
        elif not math.isclose(damping, self._damping, rel_tol=_SAME_DAMPING):
            cause = "another stabiliser"
        else:
            return
        raise InputError(
            f"The state belongs to {cause}. Restore it into a problem like the one that it came "
            "from, or start this one from that one's fields, as initial_stress and "
            "initial_displacement."
        )

    def has_other_terms(self, scalars: Mapping[str, float], displacement: Motion) -> bool:
        """Whether a state with this displacement notes other springs, or another gravity."""
        own = self._potential(displacement)
        return not math.isclose(scalars.get(_POTENTIAL, own), own, rel_tol=_SAME_DIGEST)

    def has_other_loads(self, arrays: Mapping[str, Floats], sample: Floats) -> bool:
        """Whether a state notes other forces or supports than those of a sample."""
        if _LOADS not in arrays:
            return is_in(arrays)  # A fingerprint leaves out loads that were not known.

        own = self._load_digests(sample)
        # Each kind has its own unit, and so its own scale.
        sizes = np.array([abs(own), abs(arrays[_LOADS] - own)]).max(axis=1, initial=0)
        self._model.comm.Allreduce(MPI.IN_PLACE, sizes, MPI.MAX)
        largest, largest_difference = sizes
        return bool((largest_difference > _SAME_DIGEST * largest).any())

    def _load_digests(self, sample: Floats) -> Floats:
        """By simplex: digests of the body force, traction, displacement, and what is held."""
        model = self._model
        body = self._loads.body

        def vector(role: str, size: int) -> Floats:
            values = self._loads.loading.vector(role, sample, size)
            return np.zeros(size) if values is None else values

        num_cell_dofs = body.cells.to_cell_dofs.shape[0]
        # `directions` is (fixed unknown, value on the facets), with orthonormal rows. So this is
        # how much of each value is held, whichever frames the rows are in.
        supports = body.supports
        held = np.ravel(supports.fixed.directions.power(2).sum(axis=0))
        prescribed = supports.prescribed(self._loads.loading, "displacement", sample)
        of_fixed, of_points = supports.split(
            np.zeros(supports.size) if prescribed is None else prescribed
        )
        by_kind = [
            vector("body", num_cell_dofs)[cell_dofs(model)],
            self._sides.save_forces(vector("traction", model.trace_dofs.size)),
            self._sides.save_trace(of_fixed @ supports.fixed.directions),
            self._sides.save_trace(held),
        ]

        # All ranks know the held points, so every simplex notes all of them.
        directions = supports.points.directions
        moved_points = body.comm.allreduce(of_points) @ directions
        held_axes = np.ravel(directions.power(2).sum(axis=0))
        for values in (moved_points, held_axes, supports.points.positions.ravel()):
            by_kind.append(np.repeat(_digest(values[None]), len(by_kind[0])))
        return np.column_stack([_digest(values) for values in by_kind])


def is_in(arrays: Mapping[str, Floats]) -> bool:
    """Whether a state's arrays include a fingerprint."""
    return _CORNERS in arrays


def material_digests(model: Model) -> Floats:
    """A digest of each owned simplex's material. Collective.

    Args:
        model: The model as the user stated it, before a temperature has shifted its materials.
    """
    digests = np.zeros(len(model.material_of_cell))
    for part in model.parts:
        digests[part.sample.cells] = _material_digest(part)
    return digests


def _material_digest(part: Part) -> Floats:
    """A digest for each simplex of a material. A relative change of a value adds about as much."""
    digests = []
    for values in _material_values(part):
        means = values.mean(axis=1)  # (simplex, ...)
        sizes = _digest(abs(means))
        sizes[sizes == 0] = 1
        digests.append(np.log(sizes) + _digest(means) / sizes)
    return _digest(np.column_stack(np.broadcast_arrays(*digests)))


def _material_values(part: Part) -> Iterator[Floats]:
    """All that makes a material's law, each by simplex, point and any axes of its own."""
    material = part.material
    yield part.sample(part.compliance.values)
    yield part.sample(part.spectrum.weights)

    # Rates may be many decades apart, so each stands by itself.
    shifts = part.sample(part.spectrum.shift)
    for rate in part.spectrum.rates.ravel():
        yield rate / shifts

    if material.expansion is not None:
        yield part.sample(part.sample.parameter(material.expansion, "expansion", low=-math.inf))

    # A law's plain numbers are its attributes, such as an exponent. The others have been sampled.
    varying = part.creep.parameters if part.creep else {}
    for parameter in varying.values():
        yield part.sample(parameter)
    for law in (material.thermal_shift, part.creep and part.creep.law):
        for name, value in getattr(law, "__dict__", {}).items():
            if isinstance(value, Real) and name not in varying:
                yield part.sample(float(value))


def _digest(values: Floats) -> Floats:
    """The sum over all axes but the first, with irregular weights between 1 and 2."""
    count = math.prod(values.shape[1:])
    weights = 1 + (_GOLDEN_RATIO * np.arange(1, count + 1) ** 2) % 1
    return values.reshape(len(values), count) @ weights
