"""How large some exact fields are, from samples in the cells of a mesh. Nothing is compiled."""

from __future__ import annotations

from collections.abc import Sequence

from mpi4py import MPI

import basix
import numpy as np
import ufl
from dolfinx.mesh import Mesh
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.assembly.topology import num_owned_cells
from wg_dolfinx.errors import collective
from wg_dolfinx.expressions.evaluation import evaluate

# A value below this share of the terms that make it up is round-off.
ROUND_OFF = 1e-14
# A rank samples about this many cells at most, at the points of a rule of this degree.
_MOST_CELLS = 2000
_RULE_DEGREE = 4
# Its points lie inside the cells. The default's also lie on edges, where a field may be singular.
_RULE = basix.QuadratureType.xiao_gimbutas


def largest_values(mesh: Mesh, fields: Sequence[Expr]) -> Floats:
    """The largest magnitude of each field's entries, or infinity where one is NaN. Collective."""
    # In one vector, the fields share the work of their common parts.
    entries = [field[index] for field in fields for index in np.ndindex(field.ufl_shape)]
    field_of_entry = [i for i, field in enumerate(fields) for _ in np.ndindex(field.ufl_shape)]

    num_cells = num_owned_cells(mesh)
    cells = np.arange(0, num_cells, 1 + num_cells // _MOST_CELLS)
    points, _ = basix.make_quadrature(mesh.basix_cell(), _RULE_DEGREE, _RULE)
    with collective(mesh.comm):
        values = evaluate(ufl.as_vector(entries), mesh, cells, points)  # (cell, point, entry)

    magnitudes = np.where(np.isnan(values), np.inf, np.abs(values))  # MPI's maximum may drop a NaN.
    largest = np.zeros(len(fields))
    np.maximum.at(largest, field_of_entry, magnitudes.max(axis=(0, 1), initial=0))
    mesh.comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
    return largest
