"""Measures whose forms can be added to forms with other tags.

A measure such as `ds(3, subdomain_data=tags)` picks its cells or facets by an *id*, 3, from its
`subdomain_data`. That is either mesh tags, or a list of pairs of an id and its entities.

DOLFINx takes just one `subdomain_data` for all the integrals of one type in a form. A weak Galerkin
form integrates over the boundaries of all cells by a `ds` with its own list of facets, so the user
could not add a `ds` with tags to it. So whenever a sum mixes several `subdomain_data`, `joined`
merges them into one list, under new ids. The measures here give forms that do this by themselves.

For example, `f * ds(1, subdomain_data=ours) + g * ds(1, subdomain_data=tags)` becomes
`f * ds(1) + g * ds(2)`, both with the list [(1, our facets), (2, the facets with the tag 1)].
"""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral

import ufl
from dolfinx import fem
from dolfinx.fem.forms import get_integration_domains
from ufl.core.expr import Expr

from wg_dolfinx.assembly.domains import moved_to
from wg_dolfinx.errors import InputError


class Measure(ufl.Measure):
    """A UFL measure that accepts integrands written on another mesh of the same body.

    The forms that it gives are of the class `JoinableForm`.
    """

    def reconstruct(self, *args: object, **kwargs: object) -> Measure:
        """The measure with other properties, as in UFL, but of this class."""
        plain = super().reconstruct(*args, **kwargs)
        return type(self)(
            plain.integral_type(),
            plain.ufl_domain(),
            plain.subdomain_id(),
            plain.metadata(),
            plain.subdomain_data(),
            plain.intersect_measures(),
        )

    def __rmul__(self, integrand: object) -> ufl.Form:
        if isinstance(integrand, Expr):
            # This puts our mesh's coordinates, normals and constants in place of another mesh's.
            integrand = moved_to(self.ufl_domain(), integrand, "The integrand")
        return _joinable(super().__rmul__(integrand))


class FixedMeasure(Measure):
    """A measure over a list of entities that this package has made, under an id of its own choice.

    A user's id would mean nothing in that list, so only the quadrature can be changed.
    """

    def __call__(self, subdomain_id: object = None, *args: object, **kwargs: object) -> Measure:
        """The measure with another quadrature.

        Raises:
            InputError: For an id, a domain or tags, which would choose unrelated entities.
        """
        if subdomain_id is None:
            # The other arguments could name tags or a domain too, so the result is checked.
            changed = super().__call__(self.subdomain_id(), *args, **kwargs)
            same_data = changed.subdomain_data() is self.subdomain_data()
            if same_data and changed.ufl_domain() == self.ufl_domain():
                return changed
        raise InputError(
            "This measure has its cells or facets already, and takes only a quadrature, as in "
            "(degree=4). For those with one tag, call V.dx((tags, id)) or V.ds((tags, id))."
        )


class JoinableForm(ufl.Form):
    """A UFL form whose sums and multiples are `joined`, and are of this class again.

    UFL writes a difference as a sum with a negative, so differences are joined too.
    """

    __slots__ = ()

    def __add__(self, other: object) -> ufl.Form:
        return _joinable(super().__add__(other))

    def __radd__(self, other: object) -> ufl.Form:
        if isinstance(other, ufl.Form):
            # `other + self` would come back here, since Python asks a subclass first.
            return _joinable(other.__add__(self))
        return self + other  # As for the 0 with which `sum` starts.

    def __neg__(self) -> ufl.Form:
        return _joinable(super().__neg__())

    def __rmul__(self, scalar: object) -> ufl.Form:
        return _joinable(super().__rmul__(scalar))

    def equals(self, other: object) -> bool:
        """Whether the forms have the same integrals. UFL's own test refuses subclasses."""
        return isinstance(other, ufl.Form) and self.integrals() == other.integrals()


def _joinable(result: object) -> ufl.Form:
    """Turn a form into a `JoinableForm`, and pass on anything else, such as `NotImplemented`."""
    if isinstance(result, ufl.Form):
        return JoinableForm(joined(result.integrals()))
    return result


def joined(integrals: Iterable[ufl.Integral]) -> list[ufl.Integral]:
    """The same integrals, with one `subdomain_data` for each mesh and type of integral.

    Raises:
        InputError: If an integral has an id but no tags, and it is unclear which tags are meant.
    """
    groups: dict[tuple[ufl.Mesh, str], list[ufl.Integral]] = {}
    for integral in integrals:
        mesh_and_type = (integral.ufl_domain(), integral.integral_type())
        groups.setdefault(mesh_and_type, []).append(integral)

    result = []
    for group in groups.values():
        result += _with_one_subdomain_data(group)
    return result


def _with_one_subdomain_data(group: list[ufl.Integral]) -> list[ufl.Integral]:
    """`joined`, for integrals of one type on one mesh."""
    all_data = [integral.subdomain_data() for integral in group]
    num_distinct = len({id(data) for data in all_data if data is not None})
    has_entity_list = any(isinstance(data, list) for data in all_data)

    # In DOLFINx, a bare `ds(3)` looks its id up in the tags of the form's other integrals. That is
    # ambiguous if there are several, and wrong for a list of entities, whose ids we have chosen.
    if num_distinct > 1 or has_entity_list:
        _refuse_ids_without_tags(group)
    return _renumbered(group) if num_distinct > 1 else group


def _has_id(integral: ufl.Integral) -> bool:
    """Whether the integral is over the entities with one id, and not over all of them."""
    return isinstance(integral.subdomain_id(), Integral)


def _refuse_ids_without_tags(group: list[ufl.Integral]) -> None:
    for integral in group:
        if _has_id(integral) and integral.subdomain_data() is None:
            raise InputError(
                f"A measure has the id {integral.subdomain_id()} but no tags. Give it "
                "subdomain_data, or use V.dx((tags, id)) or V.ds((tags, id))."
            )


def _renumbered(group: list[ufl.Integral]) -> list[ufl.Integral]:
    """The same integrals, with ids from 1 on that all point into one new list of entities."""
    kind = fem.IntegralType[group[0].integral_type()]
    # Each distinct pair of old data and old id is a *selection*, and gets one new id.
    new_ids: dict[tuple[int, object], int] = {}
    entities_by_new_id = []  # The new `subdomain_data`: pairs of a new id and its entities.
    for integral in filter(_has_id, group):
        selection = _selection(integral)
        if selection in new_ids:
            continue
        new_ids[selection] = len(new_ids) + 1

        old_id = integral.subdomain_id()
        # DOLFINx gives pairs of an id and its entities. From tags it makes just the pair that is
        # asked for, but a list of pairs comes back whole, so the id must be picked out.
        domains = get_integration_domains(kind, integral.subdomain_data(), [old_id])
        for found_id, entities in domains:
            if found_id == old_id:
                entities_by_new_id.append((new_ids[selection], entities))

    # An integral over all entities has no new id. It gets `None`, for which UFL keeps the old one.
    return [
        integral.reconstruct(
            subdomain_id=new_ids.get(_selection(integral)), subdomain_data=entities_by_new_id
        )
        for integral in group
    ]


def _selection(integral: ufl.Integral) -> tuple[int, object]:
    """A key that is equal for integrals with the same id in the same `subdomain_data`."""
    return id(integral.subdomain_data()), integral.subdomain_id()
