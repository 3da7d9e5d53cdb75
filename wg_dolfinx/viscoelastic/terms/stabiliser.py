"""The stabiliser, which ties each cell's displacement u0 to the traces ub on its facets.

It is s(v, w) = Σ_K <α (Qb v0 - vb), Qb w0 - wb>_∂K. The sum is over the cells K, α is a weight, and
Qb projects on the polynomials of each facet. The differences Qb v0 - vb are the *jumps*.

A cell's `Operator` W takes its unknowns to *modes*: the coefficients of its strain, and then those
of its jumps, whose squares add up to s. The material acts on modes through its *arms*, each a
spring and a dashpot in series. A stabiliser either leaves the jumps to the arms, or is a term of
its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from ufl.core.expr import Expr

from wg_dolfinx.viscoelastic.discretisation.mode_kernels import Operator
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.terms.dashpot import Dashpot
from wg_dolfinx.viscoelastic.terms.term import Host, Term

# The matched weight is this times μ over the cell's width. A much smaller weight makes the errors
# larger, and a larger one slows the iterative solver. See docs/method.md.
_MATCHED_WEIGHT = 16.0


class Stabiliser(Protocol):
    """What resists the jumps.

    Attributes:
        weight: α.
    """

    weight: Expr

    @property
    def terms(self) -> Sequence[Term]:
        """The terms that it adds to the body."""

    def for_arms(self, operator: Operator) -> Operator:
        """The part of W whose modes the material's arms are to act on."""


class MatchedSprings:
    """The default: springs that relax and creep as the cell's material does.

    The arms take the jump modes along with the strain, and multiply α by the shear modulus.
    """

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
