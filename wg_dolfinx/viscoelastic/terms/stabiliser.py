"""The stabiliser, which ties each cell's displacement u0 to the traces ub on its facets.

It is s(v, w) = Σ_K <α (Qb v0 - vb), Qb w0 - wb>_∂K, with a weight α. The operator W of a cell gives
the strain modes, and also the *jump modes* whose squares add up to s.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from ufl.core.expr import Expr

from wg_dolfinx.viscoelastic.discretisation.mode_kernels import Operator
from wg_dolfinx.viscoelastic.discretisation.model import Model
from wg_dolfinx.viscoelastic.terms.dashpot import Dashpot
from wg_dolfinx.viscoelastic.terms.term import Host, Term

# The matched weight is this times μ over the cell's width. docs/method.md has the reason.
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
        """All of W."""
        return operator


def stabiliser_of(body: Host, choice: object) -> Stabiliser:
    """The stabiliser that the argument `stabiliser` of a problem asks for. Collective."""
    if isinstance(choice, str) and choice == "matched":
        return MatchedSprings(body.model)
    return Dashpot(body, choice)
