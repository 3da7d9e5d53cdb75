"""Say what "the displacement at a point" is: one mean of u0 over the cells that touch it.

Each cell has its own polynomial u0, and those that meet at a point need not agree there. A support
holds their mean, and a force does its work on the same mean. A rigid motion has its true value in
every cell, so the point carries a force and no moment, on any mesh.

- Faults and slits part the cells round a point into *blocks*. Each block has an equal share,
  however many cells it has. So a point on a fault stays midway between its two sides.
- Within a block, a cell's share goes as its shear modulus. So where rubber meets steel, the steel
  carries the force. In one material all cells count alike.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from wg_dolfinx.assembly.arrays import Floats, Indices, Mask
from wg_dolfinx.viscoelastic.conditions.actions import PointMean
from wg_dolfinx.viscoelastic.conditions.point import Point
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.placement.curves import Curves
from wg_dolfinx.viscoelastic.placement.points import coordinates, locate


class _Cell(NamedTuple):
    """A cell at a point, as all ranks know it.

    Attributes:
        rank: The rank that owns it.
        shear_modulus: Its instantaneous one.
        bonds: The global numbers of its facets at the point, without those of faults.
    """

    rank: int
    shear_modulus: float
    bonds: set[int]


def point_means(model: Model, curves: Curves, point: Point, on_faults: Mask) -> list[PointMean]:
    """The mean at each position of a `Point`. Collective.

    Args:
        model: The mesh and its materials.
        curves: How far its facets miss the true boundary.
        point: The positions.
        on_faults: Which local facets belong to a fault.

    Raises:
        InputError: If a position is outside the body.
    """
    positions = coordinates(model, point)
    touches = locate(model, curves, positions)
    shear_moduli = _shear_moduli(model)

    # A polytope has one polynomial, so the first of its simplices at a point stands for it.
    simplices_by_point: list[list[int]] = [[] for _ in positions]
    facets_by_point: list[list[int]] = [[] for _ in positions]
    cells_by_point: list[dict[int, _Cell]] = [{} for _ in positions]
    for number, simplex, facets in touches:
        cells = cells_by_point[number]
        patch = int(model.patches.of_cell[simplex])
        if patch not in cells:
            cells[patch] = _Cell(model.comm.rank, float(shear_moduli[simplex]), set())
            simplices_by_point[number].append(simplex)
        bonds = facets[~on_faults[facets]].astype(np.int32)
        cells[patch].bonds.update(model.skeleton.index_map.local_to_global(bonds).tolist())
        facets_by_point[number] += facets.tolist()

    by_rank = model.comm.allgather([list(cells.values()) for cells in cells_by_point])
    means = []
    for number, position in enumerate(positions):
        all_cells = [cell for of_rank in by_rank for cell in of_rank[number]]
        is_owned = np.array([cell.rank == model.comm.rank for cell in all_cells])
        shares = _shares(all_cells)[is_owned]
        simplices = np.array(simplices_by_point[number], dtype=int)
        weights = shares[:, None] * _basis_at(model, simplices, position)
        facets = np.unique(np.array(facets_by_point[number], dtype=int))
        means.append(PointMean(position, simplices, weights, facets))
    return means


def _shares(cells: Sequence[_Cell]) -> Floats:
    """The share of each of the cells at one point. They add up to 1."""
    are_bonded = [[not cell.bonds.isdisjoint(other.bonds) for other in cells] for cell in cells]
    num_blocks, block_of_cell = connected_components(np.array(are_bonded), directed=False)
    moduli = np.array([cell.shear_modulus for cell in cells])
    sums_by_block = np.bincount(block_of_cell, weights=moduli)
    return moduli / sums_by_block[block_of_cell] / num_blocks


def _shear_moduli(model: Model) -> Floats:
    """The mean shear modulus of each owned simplex. Collective."""
    moduli = np.zeros(len(model.material_of_cell))
    for part in model.parts:
        samples = part.sample(part.compliance.shear_modulus)  # (simplex, point), or (1, 1)
        moduli[part.sample.cells] = samples.mean(axis=1)
    return moduli


def _basis_at(model: Model, simplices: Indices, position: Floats) -> Floats:
    """The values of u0's scalar basis functions at one position, by simplex and node."""
    element = model.space.cell.element.basix_element
    if not len(simplices):
        return np.zeros((0, element.dim))
    in_each = np.broadcast_to(position, (len(simplices), 1, model.dim))  # (simplex, 1 point, axis)
    reference_points = model.mapping.cells.pull_back(in_each, simplices)[:, 0]
    table = element.tabulate(0, reference_points.copy())  # The 0 asks for no derivatives.
    return table.reshape(len(simplices), element.dim)
