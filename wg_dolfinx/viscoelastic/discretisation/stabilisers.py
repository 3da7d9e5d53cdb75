"""The weight α of the stabiliser, and whether it acts as a spring or as a dashpot."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from ufl.core.expr import Expr

from wg_dolfinx.assembly.geometry import cell_vertices
from wg_dolfinx.calculus.values import as_expression
from wg_dolfinx.errors import InputError, on_any_rank
from wg_dolfinx.viscoelastic.discretisation.model import Model

# The matched weight is this times mu over the cell's width. docs/method.md has the reason.
_MATCHED = 16.0


@dataclass(frozen=True)
class Stabiliser:
    """With `matched`, α is a stiffness that relaxes like the shear modulus; else a viscosity."""

    weight: Expr
    matched: bool


def stabiliser(model: Model, choice: Any) -> Stabiliser:
    """The stabiliser with this name, or the dashpot with this weight."""
    if not isinstance(choice, str):
        return Stabiliser(as_expression(model.mesh, choice, [()], "The stabiliser"), False)
    if choice == "matched":
        widths = model.skeleton.cell_widths
        weights = _MATCHED * model.shear_moduli() / widths
        return Stabiliser(model.skeleton.piecewise_constant(weights), True)
    if choice == "diameter":
        return Stabiliser(1 / model.space.facet_diameter, False)
    if choice == "published":
        return Stabiliser(fem.Constant(model.mesh, 2.0 * _divisions(model)), False)
    raise InputError(
        f'Unknown stabiliser {choice!r}. Use "matched", "diameter", "published" or a weight.'
    )


def _divisions(model: Model) -> int:
    """M, if the mesh splits an M × M (× M) grid of the unit square or cube into simplices."""
    comm, dim, volumes = model.comm, model.dim, model.patches.cell_volumes
    count = comm.allreduce(len(volumes))
    M = round((count / math.factorial(dim)) ** (1 / dim))
    grid = cell_vertices(model.mesh) * M
    regular = np.allclose(volumes * count, 1) and np.allclose(grid, grid.round(), atol=1e-6)
    if on_any_rank(comm, not regular) or comm.allreduce(grid.max(initial=0), MPI.MAX) > M + 0.5:
        raise InputError(
            'The "published" stabiliser is 2 M, for a uniform mesh of the unit square or cube. '
            "On this mesh, give the weight as a number."
        )
    return M
