"""The stabiliser, which ties each cell's displacement u0 to the traces ub on its facets.

It is s(v, w) = Σ_K <α (Qb v0 - vb), Qb w0 - wb>_∂K. The sum is over the cells K, α is a weight, and
Qb projects on the polynomials of each facet. The differences Qb v0 - vb are the *jumps*.

There are two kinds:

- `MatchedSprings` leaves the jumps to the material's *arms*, its Maxwell elements. They resist the
  jumps as they do the strain, so s is multiplied by their shear modulus μ, which α leaves out.
- `Dashpot`, in `dashpot.py`, applies s to the velocity, as a separate `Term` of the equations.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from ufl.core.expr import Expr

from wg_dolfinx.viscoelastic.discretisation.mode_kernels import Operator
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.terms.dashpot import Dashpot
from wg_dolfinx.viscoelastic.terms.term import Host, Term

# For matched springs, α is this over the cell's width. A much smaller weight makes the errors
# larger, and a larger one slows the iterative solver. See docs/method.md.
_MATCHED_WEIGHT = 16.0


class Stabiliser(Protocol):
    """What resists the jumps. A `Body` adds `terms` to its equations, and uses the rest thus:

    1. With `weight`, it assembles an `Operator` W, which takes a cell's unknowns to *modes*: the
       coefficients of the strain, and then those of √α times the jumps. Over all cells, the
       squares of the jump modes of v add up to s(v, v).
    2. It builds the arms on `for_arms(W)`. If that drops the jumps, `terms` must resist them.

    Attributes:
        weight: α.
    """

    weight: Expr

    @property
    def terms(self) -> Sequence[Term]:
        """The terms that it adds to the body."""

    def for_arms(self, operator: Operator) -> Operator:
        """The rows of W that the arms are to act on: all, or only those of the strain."""


class MatchedSprings:
    """The default: springs that relax and creep as the cell's material does."""

    terms: Sequence[Term] = ()

    def __init__(self, model: Model) -> None:
        skeleton = model.skeleton
        self.weight = skeleton.piecewise_constant(_MATCHED_WEIGHT / skeleton.cell_widths)

    def for_arms(self, operator: Operator) -> Operator:
        """All of W, with its jumps."""
        return operator


def stabiliser_of(body: Host, choice: object) -> Stabiliser:
    """The stabiliser that the argument `stabiliser` of a problem asks for. Collective."""
    if isinstance(choice, str) and choice == "matched":
        return MatchedSprings(body.model)
    return Dashpot(body, choice)
