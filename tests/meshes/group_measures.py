"""Where the groups of a mesh lie, and how large they are. All of these are collective."""

from math import factorial

import dolfinx
import numpy as np

from wg_dolfinx.polytopes import simplices_of


def corners(named, group):
    """The corners of a group's simplices or facets on all ranks, by simplex, corner and axis."""
    mesh = simplices_of(named.mesh)
    cell_dim = mesh.topology.dim
    dim = cell_dim - 1 if group in named.boundaries.values() else cell_dim
    mesh.topology.create_connectivity(dim, cell_dim)

    is_owned = group.entities < mesh.topology.index_map(dim).size_local
    nodes = dolfinx.mesh.entities_to_geometry(mesh, dim, group.entities[is_owned])
    return np.concatenate(mesh.comm.allgather(mesh.geometry.x[nodes]))


def centre(named, group):
    """The mean of all the corners of a group's simplices or facets."""
    return corners(named, group).mean(axis=(0, 1))


def measures(named, groups):
    """The length, area or volume of each group, by name."""
    measure_of = {}
    for name, group in groups.items():
        edges = np.diff(corners(named, group), axis=1)  # (simplex, edge, axis)
        dim = edges.shape[1]
        gram_determinants = np.linalg.det(edges @ edges.transpose(0, 2, 1))
        measure_of[name] = np.sqrt(gram_determinants).sum() / factorial(dim)
    return measure_of


def all_measures(named):
    """The measures of the regions and of the boundaries together."""
    return measures(named, named.regions) | measures(named, named.boundaries)
