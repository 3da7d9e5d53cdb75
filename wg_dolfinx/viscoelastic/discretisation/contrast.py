"""Warn of a material that changes by a large factor within a cell.

The stress is one polynomial on each *patch*: a simplex of the mesh, or the simplices of one
polytope. (The warning calls it a cell.) So a patch acts as if it were all nearly as soft or fast as
it is anywhere. A parameter's *contrast* is the ratio of its largest to its least value in a patch.

A thin layer can hide between any samples, so the search is by branch and bound, on *pieces*: small
simplices or lines within the mesh's simplices. Values at a piece's corners show a contrast for
certain. Interval arithmetic bounds the values all over it, and it is halved for as long as those
bounds allow a large contrast. The result is a lower bound, so a contrast may be missed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import ufl
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, Indices
from wg_dolfinx.assembly.selection import select
from wg_dolfinx.errors import warn
from wg_dolfinx.expressions.bounds import bounds_of_steps
from wg_dolfinx.expressions.evaluation import CHUNK
from wg_dolfinx.expressions.intervals import Interval, Values, union
from wg_dolfinx.expressions.points import Hosts, Points
from wg_dolfinx.expressions.program import Program
from wg_dolfinx.expressions.translation import Component
from wg_dolfinx.viscoelastic.discretisation.model import Model, Part
from wg_dolfinx.viscoelastic.loads.space.pieces import Pieces, halved

# A contrast above this is warned of.
_LARGE = 5.0
# A bulk modulus that is so many times the shear modulus is as good as infinite, so changes beyond
# that do not count.
_INCOMPRESSIBLE = 10
# So is a relaxation time of this length, as in a glass. It exceeds the Earth's age in milliseconds.
_NEVER_RELAXES = 1e21

# These bound the work. Each round halves at most so many pieces: those that could hide the most.
_MOST_PIECES = 2048
_MOST_ROUNDS = 40
# The search keeps clear of the facets, as `_starting_shapes` explains. It starts from a copy of
# each simplex that is shrunk by this factor,
_MIDDLE = 0.75
# and from the lines that lead this fraction of the way from the centre to each vertex.
_TOWARDS_VERTEX = 0.999


class _Parameter(NamedTuple):
    """A positive scalar that describes a material, and what the warning calls it."""

    name: str
    field: Expr


class _Finding(NamedTuple):
    """The largest contrast that was found, and the centre of its patch. They sort by contrast."""

    contrast: float
    position: list[float]


def warn_of_contrasts(model: Model) -> None:
    """Warn once for each material whose moduli or times change much within a cell. Collective."""
    for part in model.parts:  # A part is one material, with the simplices that it fills.
        for parameter in _varying_parameters(part):
            on_this_rank = _largest_contrast(model, part, parameter.field)
            worst = max(model.comm.allgather(on_this_rank))
            if worst.contrast > _LARGE:
                position = ", ".join(f"{coordinate:.6g}" for coordinate in worst.position)
                warn(
                    model.comm,
                    f"{part.name}: its {parameter.name} changes within cells by a factor of "
                    f"{worst.contrast:.2g} or more, as near ({position}). Such a cell acts "
                    "like its weakest part, so results can be far off. Put cell boundaries where "
                    "the material jumps, or refine the mesh where it is steep.",
                )
                break


def _varying_parameters(part: Part) -> list[_Parameter]:
    """The parameters of a material that are not plain numbers.

    Compliances stand in for the moduli, since a field and its reciprocal have the same contrast.
    """
    compliance = part.compliance.values
    # Orthonormal symmetric tensors, as (tensor, row, column). It is `None` if isotropic.
    tensor_basis = part.compliance.basis
    parameters = []

    if tensor_basis is None:
        in_shear = compliance[0]  # 1 / (2 μ)
        # This is 1 / (3 K), plus a share that keeps 3 K below `_INCOMPRESSIBLE` times 2 μ.
        in_bulk = compliance[1] + in_shear / _INCOMPRESSIBLE
        parameters.append(_Parameter("shear modulus", in_shear))
        parameters.append(_Parameter("bulk modulus", in_bulk))
    elif isinstance(compliance, Expr):
        # The compliance is a matrix S in that basis. Its scalars are s·S s, where the stress s is a
        # pull along an axis (i = j), or a shear in the plane of two axes (i < j).
        num_axes = tensor_basis.shape[1]
        for i, j in zip(*np.triu_indices(num_axes), strict=True):
            # The basis is orthonormal, so the coefficients of s are its tensors' entries ij.
            coefficients = tensor_basis[:, j, i]  # (tensor,)
            if coefficients.any():  # Else the basis has no such stress.
                stress = ufl.as_vector(coefficients.tolist())
                parameters.append(_Parameter("stiffness", ufl.dot(stress, compliance * stress)))

    relaxes = part.spectrum.rates.any()  # The rates are the reciprocals of the relaxation times.
    if relaxes:
        # The times vary in space only through one common factor, the shift.
        shift = part.spectrum.shift
        if isinstance(shift, Expr) and part.material.thermal_shift is not None:
            # In the cold it grows without bound, and no mesh could follow it.
            frozen_shift = _NEVER_RELAXES * float(part.spectrum.rates.max())
            shift = ufl.min_value(shift, frozen_shift)
        parameters.append(_Parameter("relaxation time", shift))
    return [parameter for parameter in parameters if isinstance(parameter.field, Expr)]


@np.errstate(all="ignore")
def _largest_contrast(model: Model, part: Part, field: Expr) -> _Finding:
    """The largest contrast of a field that is found in a material on this rank. Collective.

    The search stops at the first contrast that is large.
    """
    program = Program(field)  # Scalar steps for NumPy. Its `leaves` are its inputs, such as x.
    # `part.sample` evaluates a field at the quadrature points of this rank's simplices in the part.
    simplices = part.sample.cells
    samples = part.sample(field)  # (simplex, quadrature point)
    if not len(simplices):
        return _Finding(contrast=1.0, position=[])

    # The patches of these simplices are numbered anew, from 0.
    _, patch_of_simplex = np.unique(model.patches.of_cell[simplices], return_inverse=True)
    seen = _PatchRanges(patch_of_simplex)  # Only values that the field really takes go in here.
    seen.widen(np.arange(len(simplices)), Interval(samples.min(axis=1), samples.max(axis=1)))

    # A field with an input that NumPy cannot evaluate, such as a gradient, is only sampled.
    if all(Points.knows(leaf, [model.mesh]) for leaf in program.leaves):
        _search(_Probe(model, program, simplices), seen)

    contrasts = seen.contrasts()
    in_worst_patch = patch_of_simplex == patch_of_simplex[contrasts.argmax()]
    position = model.mapping.cells.centres(simplices[in_worst_patch]).mean(axis=0)
    return _Finding(float(contrasts.max()), position.tolist())


class _PatchRanges:
    """The range of a positive field in each patch, given the patch of each simplex.

    The ranges start empty. Fill them with `widen`, and then ask for their `contrasts`. Simplices
    are given as indices into `patch_of_simplex`, not by their numbers in the mesh.
    """

    def __init__(self, patch_of_simplex: Indices) -> None:
        self.patch_of_simplex = patch_of_simplex
        patch_count = patch_of_simplex.max() + 1
        self._low = np.full(patch_count, np.inf)
        self._high = np.zeros(patch_count)

    def widen(self, simplices: Indices, values: Interval) -> None:
        """Take in a range of values for each of some simplices."""
        patches = self.patch_of_simplex[simplices]
        np.fmin.at(self._low, patches, values.low)
        np.fmax.at(self._high, patches, values.high)

    def contrasts(self) -> Floats:
        """For each simplex, the contrast in its patch."""
        return _contrast(self._of_patches(self.patch_of_simplex))

    def contrasts_with(self, simplices: Indices, values: Interval) -> Floats:
        """For each of some simplices, the contrast if its patch had a further range of values."""
        return _contrast(union(self._of_patches(self.patch_of_simplex[simplices]), values))

    def _of_patches(self, patches: Indices) -> Interval:
        return Interval(self._low[patches], self._high[patches])


def _contrast(values: Interval) -> Floats:
    """The ratio of the bounds. It is infinite if they reach down to zero."""
    return values.high / values.low.clip(min=0)


class _Look(NamedTuple):
    """For each of some pieces, the range of a field at its corners, and bounds all over it."""

    at_corners: Interval
    bounds: Interval


class _Probe:
    """Evaluates and bounds a scalar field on pieces of some of the mesh's simplices.

    `pieces.owners` tells which one each piece lies in, as an index into `simplices`.
    `pieces.corners` are barycentric coordinates in it, by piece, corner and vertex. They are `None`
    if the pieces are whole simplices. `_selection` takes those two to positions in space.
    """

    def __init__(self, model: Model, program: Program, simplices: Indices) -> None:
        self.dim = model.dim
        self._mapping = model.mapping.cells
        self._program = program
        self._simplices = simplices
        self._selection = select(self._mapping, simplices)

    def halved(self, pieces: Pieces) -> Pieces:
        """Each piece, split in two at the middle of its longest edge."""
        positions = self._selection.corner_positions(pieces.owners, pieces.corners)
        return halved(pieces, positions)

    def look(self, pieces: Pieces) -> _Look:
        """What the field does on some pieces, of which there must be at least one."""
        looks = [self._look_at_chunk(chunk) for chunk in pieces.chunks(CHUNK)]
        return _Look(
            at_corners=_concatenated([look.at_corners for look in looks]),
            bounds=_concatenated([look.bounds for look in looks]),
        )

    def _look_at_chunk(self, pieces: Pieces) -> _Look:
        """`look`, for few enough pieces to evaluate at once."""
        # This is 2 for lines, and dim + 1 for simplices.
        corner_count = pieces.explicit_corners(self.dim).shape[1]
        # The identity holds the barycentric coordinates of a piece's corners in the piece itself.
        nodes = np.eye(corner_count)
        x = self._selection.positions(nodes, pieces.owners, pieces.corners)  # (axis, corner, piece)
        # Called with a leaf, this gives its values at `x`, by corner and piece. `Hosts` tells it
        # in which simplices to evaluate a function.
        leaf_values = Points(nodes, x, [Hosts(self._mapping, self._simplices[pieces.owners])])

        def range_by_piece(values: Values) -> Interval:
            values = np.broadcast_to(values, leaf_values.shape)  # (corner, piece), if constant too.
            return Interval(values.min(axis=0), values.max(axis=0))

        def leaf_bounds(leaf: Expr, component: Component) -> Interval:
            return range_by_piece(leaf_values(leaf, component))

        # Values and bounds come for every step of the program. The field is the step `output`.
        (output,) = self._program.outputs
        at_corners = range_by_piece(self._program.run(leaf_values)[output])

        # The inputs are taken to have their extremes at the corners. No material depends on time.
        no_time = Interval.exactly(np.float64(0))
        low, high = bounds_of_steps(self._program, leaf_bounds, no_time)[output]
        # A bound that is the same on all pieces comes as one number.
        bounds = Interval(np.broadcast_to(low, len(pieces)), np.broadcast_to(high, len(pieces)))
        return _Look(at_corners, bounds)


def _concatenated(ranges: list[Interval]) -> Interval:
    lows, highs = zip(*ranges, strict=True)
    return Interval(np.concatenate(lows), np.concatenate(highs))


def _search(probe: _Probe, seen: _PatchRanges) -> None:
    """Add values of a field to `seen`, until it has a large contrast or the bounds rule one out."""
    # Bounds on whole simplices may clear a patch. The simplices of all other patches are suspects.
    owners = np.arange(len(seen.patch_of_simplex))
    possible = _PatchRanges(seen.patch_of_simplex)
    possible.widen(owners, probe.look(Pieces.whole(owners)).bounds)
    suspects = owners[possible.contrasts() > _LARGE]

    for corners in _starting_shapes(probe.dim):
        # One piece of this shape in each suspect. Shares are for integrals, and are unused here.
        in_each_suspect = np.tile(corners, (len(suspects), 1, 1))  # (piece, corner, vertex)
        pieces = Pieces(owners=suspects, shares=np.ones(len(suspects)), corners=in_each_suspect)

        for _ in range(_MOST_ROUNDS):
            if not len(pieces) or seen.contrasts().max() > _LARGE:
                break
            look = probe.look(pieces)
            seen.widen(pieces.owners, look.at_corners)

            # A piece's room is the contrast of its patch, if it reached its bounds. Only pieces
            # with room for a large contrast go on, and of those the ones with the most.
            room = seen.contrasts_with(pieces.owners, look.bounds)
            kept_count = min((room > _LARGE).sum(), _MOST_PIECES)
            most_room_first = np.argsort(-room)
            pieces = probe.halved(pieces[most_room_first[:kept_count]])


def _starting_shapes(dim: int) -> list[Floats]:
    """The barycentric corners of a simplex's middle, and of the lines towards its vertices.

    A flat layer that meets the simplex crosses one of the lines. All these shapes keep clear of the
    slivers that lie between a curved interface and the straight facets that follow it.
    """
    centre = np.full(dim + 1, 1 / (dim + 1))
    vertices = np.eye(dim + 1)
    middle = centre + _MIDDLE * (vertices - centre)
    line_ends = centre + _TOWARDS_VERTEX * (vertices - centre)
    return [middle, *(np.array([centre, end]) for end in line_ends)]
