"""The stabiliser: springs that relax with the material, or the paper's dashpots."""

from __future__ import annotations

import math
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from wg_dolfinx.assembly.flat import cell_vertices
from wg_dolfinx.calculus.values import as_expression
from wg_dolfinx.errors import InputError, on_any_rank
from wg_dolfinx.viscoelastic.constitutive.arms import Arms
from wg_dolfinx.viscoelastic.discretisation.cells import Cells
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.discretisation.modes import Modes, assemble
from wg_dolfinx.viscoelastic.supports.faceted.lenses import Lenses
from wg_dolfinx.viscoelastic.terms.dashpot import Dashpot
from wg_dolfinx.viscoelastic.terms.term import Term

# The matched weight is this times mu over the cell's width. docs/method.md has the reason.
_MATCHED = 16.0


class Stabiliser:
    """The stabiliser with a name, or the dashpot with a weight.

    Attributes:
        weight: α. The arms multiply the matched one by the shear modulus.
        viscous: Whether it is a dashpot.
    """

    def __init__(self, model: Model, choice: Any) -> None:
        self.viscous = not (isinstance(choice, str) and choice == "matched")
        if not isinstance(choice, str):
            self.weight = as_expression(model.mesh, choice, [()], "The stabiliser")
        elif choice == "matched":
            self.weight = model.skeleton.piecewise_constant(_MATCHED / model.skeleton.cell_widths)
        elif choice == "diameter":
            self.weight = 1 / model.space.facet_diameter
        elif choice == "published":
            self.weight = fem.Constant(model.mesh, 2.0 * _divisions(model))
        else:
            raise InputError(
                f'Unknown stabiliser {choice!r}. Use "matched", "diameter", "published" or a '
                "weight."
            )

    def terms(self, cells: Cells, lenses: Lenses) -> tuple[Arms, list[Term]]:
        """Assemble W, and give its jumps to the arms or to a term of their own."""
        operators = assemble(cells, self.weight)
        lenses.add_to(cells, operators)
        if not self.viscous:
            return Arms(cells, operators), []
        arms = Arms(cells, [W._replace(jump=W.jump[:, :0].copy()) for W in operators])
        jumps = [W._replace(gradient=W.gradient[:, :0].copy()) for W in operators]
        return arms, [Dashpot(Modes(cells, jumps), arms)]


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
