"""Measures whose forms can be added to forms with other tags.

DOLFINx takes one `subdomain_data` for all the integrals of one type in a form. Weak forms use
that of `ds` for the boundaries of cells, and would leave none for the user's own tags. So a sum
that mixes tags gets one list of entities for all of them, under new ids.
"""

from __future__ import annotations

from numbers import Integral
from typing import Any

import ufl
from dolfinx import fem
from dolfinx.fem.forms import get_integration_domains
from ufl.core.expr import Expr

from wg_dolfinx.assembly.domains import moved_to
from wg_dolfinx.errors import InputError


class Measure(ufl.Measure):
    """A UFL measure that accepts integrands written on another mesh of the same body."""

    def reconstruct(self, *args: Any, **kwargs: Any) -> Measure:
        """The measure with other properties, as in UFL."""
        new = super().reconstruct(*args, **kwargs)
        return type(self)(
            new.integral_type(),
            new.ufl_domain(),
            new.subdomain_id(),
            new.metadata(),
            new.subdomain_data(),
            new.intersect_measures(),
        )

    def __rmul__(self, integrand: Any) -> Any:
        if isinstance(integrand, Expr):
            integrand = moved_to(self.ufl_domain(), integrand, "The integrand")
        return _joinable(super().__rmul__(integrand))


class FixedMeasure(Measure):
    """A measure whose entities are chosen already. Its id is no tag of the user's."""

    def __call__(self, subdomain_id: Any = None, *args: Any, **kwargs: Any) -> Measure:
        """The measure with another quadrature.

        Raises:
            InputError: For an id, a domain or tags, which would choose unrelated entities.
        """
        if subdomain_id is None:
            new = super().__call__(self.subdomain_id(), *args, **kwargs)
            same_data = new.subdomain_data() is self.subdomain_data()
            if same_data and new.ufl_domain() == self.ufl_domain():
                return new
        raise InputError(
            "This measure has its cells or facets already, and takes only a quadrature, as in "
            "(degree=4). For those with one tag, call V.dx((tags, id)) or V.ds((tags, id))."
        )


class JoinableForm(ufl.Form):
    """A UFL form that gives every sum with it one `subdomain_data` for each type of integral."""

    __slots__ = ()

    def __add__(self, other: Any) -> Any:
        return _joinable(super().__add__(other))

    def __radd__(self, other: Any) -> Any:
        return _joinable(other.__add__(self)) if isinstance(other, ufl.Form) else self + other

    def __neg__(self) -> Any:
        return _joinable(super().__neg__())

    def __rmul__(self, scalar: Any) -> Any:
        return _joinable(super().__rmul__(scalar))

    def equals(self, other: Any) -> bool:
        """Whether the forms have the same integrals. UFL's own test refuses subclasses."""
        return isinstance(other, ufl.Form) and self.integrals() == other.integrals()


def _joinable(form: Any) -> Any:
    return JoinableForm(joined(form.integrals())) if isinstance(form, ufl.Form) else form


def joined(integrals: Any) -> list[ufl.Integral]:
    """The same integrals, with one `subdomain_data` for each mesh and type.

    Raises:
        InputError: If an integral has an id but no tags, and would borrow a list of entities.
    """
    groups: dict[tuple[ufl.Mesh, str], list[ufl.Integral]] = {}
    for integral in integrals:
        groups.setdefault((integral.ufl_domain(), integral.integral_type()), []).append(integral)
    return [integral for group in groups.values() for integral in _with_one_list(group)]


def _with_one_list(group: list[ufl.Integral]) -> list[ufl.Integral]:
    sources = {id(data): data for term in group if (data := term.subdomain_data()) is not None}
    if len(sources) < 2 and not any(isinstance(data, list) for data in sources.values()):
        return group
    tagged = [term for term in group if isinstance(term.subdomain_id(), Integral)]
    for term in tagged:
        if term.subdomain_data() is None:
            raise InputError(
                f"A measure has the id {term.subdomain_id()} but no tags. Give it subdomain_data, "
                "or use V.dx((tags, id)) or V.ds((tags, id))."
            )
    if len(sources) < 2:
        return group
    kind = fem.IntegralType[group[0].integral_type()]
    numbers: dict[tuple[int, int], int] = {}
    merged = []
    for term in tagged:
        data, tag = term.subdomain_data(), term.subdomain_id()
        if (id(data), tag) not in numbers:
            numbers[id(data), tag] = number = len(numbers) + 1
            found = get_integration_domains(kind, data, [tag])
            merged += [(number, entities) for key, entities in found if key == tag]
    return [
        term.reconstruct(
            subdomain_id=numbers.get((id(term.subdomain_data()), term.subdomain_id())),
            subdomain_data=merged,
        )
        for term in group
    ]
