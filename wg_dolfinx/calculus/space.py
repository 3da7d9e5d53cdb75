"""Weak functions {v0, vb}, and their weak derivatives."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem
from ufl import div, dot, inner, sym
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from wg_dolfinx.assembly.compiling import PatchGuard
from wg_dolfinx.assembly.patches import PatchSpace
from wg_dolfinx.calculus.cell_measure import CellMeasure
from wg_dolfinx.calculus.degrees import element_degree, polynomial_degree
from wg_dolfinx.calculus.facet_projection import FacetProjection
from wg_dolfinx.calculus.projections import boundary_condition, project, project_on_facets
from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.calculus.values import as_expression, check_degree, varies_within_cells
from wg_dolfinx.errors import InputError
from wg_dolfinx.polytopes.mesh import AnyMesh

type WeakFunction = Sequence[Expr]


class WeakSpace:
    """Weak functions v = (v0, vb): a polynomial v0 in each cell, and vb on each facet.

    In the methods, a *weak function* is such a pair of trial functions, test functions,
    functions or other UFL, and either part may be 0. A *value* is a number, a list, a UFL
    expression, or a function of the UFL coordinate x. Make every call on all ranks. The mesh must
    not move afterwards.

    Args:
        mesh: Straight triangles or tetrahedra in double precision, or a `PolytopalMesh`. Or
            another `WeakSpace`, whose mesh, facets and `entity_maps` this one then shares.
        degree: The degree of v0, from 0.
        shape: `()` for a scalar field, `(n,)` for a vector field.
        trace_degree: The degree of vb. By default `degree - 1`, and at least 0.
        gradient_degree: The degree of the weak derivatives, with the same default.

    Attributes:
        mesh: The DOLFINx mesh that the forms integrate over.
        cell: The function space of v0.
        trace: The function space of vb, on the submesh of facets.
        entity_maps: What `fem.form` and the problem classes need to join the two.
        dx: The measure over all cells. `dx(region)` covers some: a region from `read_mesh`, a pair
            `(tags, id)`, local indices, or a locator, which is asked about the cells' midpoints.
        dK: The measure over the boundary of every cell, so over inner facets twice.
        degree: As given, like `shape`, `trace_degree` and `gradient_degree`.

    Raises:
        InputError: For a bad degree or shape, a surface mesh, or cells that are curved or flat.
            Also for quadrilaterals and hexahedra, which `polytopes_from_mesh` converts.

    Example:
        >>> from mpi4py import MPI
        >>> import wg_dolfinx as wg
        >>> V = wg.WeakSpace(wg.box_mesh(MPI.COMM_WORLD, [[0, 0], [1, 1]], 2), 1)
        >>> v = V.project_cell(lambda x: 3 * x[0]), V.project_trace(lambda x: 3 * x[0])
        >>> round(wg.l2_norm(V.compute_gradient(v), V.mesh), 10)
        3.0
    """

    def __init__(
        self,
        mesh: AnyMesh | WeakSpace,
        degree: int,
        *,
        shape: tuple[int, ...] = (),
        trace_degree: int | None = None,
        gradient_degree: int | None = None,
    ) -> None:
        self.degree = check_degree(degree, 0, "The cell degree")
        self.trace_degree, self.gradient_degree = (
            max(self.degree - 1, 0) if given is None else check_degree(given, 0, name)
            for given, name in [
                (trace_degree, "The trace degree"),
                (gradient_degree, "The gradient degree"),
            ]
        )
        if not isinstance(shape, tuple) or len(shape) > 1:
            raise InputError(f"A weak field has shape () or (n,), not {shape!r}.")
        self.shape = shape = tuple(check_degree(n, 1, "A vector's length") for n in shape)
        skeleton = mesh._skeleton if isinstance(mesh, WeakSpace) else Skeleton(mesh)
        self._skeleton: Skeleton = skeleton
        self.mesh = skeleton.mesh
        self.cell = skeleton.cell_space(self.degree, shape)
        self.trace = fem.functionspace(skeleton.submesh, ("DG", self.trace_degree, shape or None))
        self.entity_maps = [skeleton.entity_map]
        self.dx = CellMeasure("dx", self.mesh)
        self.dx.over = skeleton.cell_measure
        self.dK = skeleton.cell_boundaries
        self._dim = self.mesh.geometry.dim
        self._n = ufl.FacetNormal(self.mesh)

    def weak_gradient(self, v: WeakFunction, q: Expr) -> ufl.Form:
        """The moments of the weak gradient.

        Args:
            v: A weak function.
            q: UFL in `gradient_space`, or in another space of polynomials on each cell.

        Returns:
            The form (∇w v, q) = Σ_K -(v0, div q)_K + <vb, q n>_∂K.

        Raises:
            InputError: If a shape is wrong, or `q` leaves its polynomial space, as `kappa * g`
                does when `kappa` varies within cells. Make such a flux a field of its own.
        """
        v0, vb = self._parts(v)
        self._check_test(q, (*self.shape, self._dim))
        form = -inner(v0, div(q)) * self.dx + inner(vb, dot(q, self._n)) * self.dK
        return self._guarded(form)

    def weak_symmetric_gradient(self, v: WeakFunction, q: Expr) -> ufl.Form:
        """The moments of the weak strain.

        Args:
            v: A weak function.
            q: UFL in `symmetric_gradient_space`.

        Returns:
            The form (εw v, q).

        Raises:
            InputError: As for `weak_gradient`, or if the shape is not `(dim,)`.
        """
        self._require_vector("symmetric gradient")
        self._check_test(q, (self._dim, self._dim))
        return self.weak_gradient(v, sym(q))

    def weak_divergence(self, v: WeakFunction, q: Expr) -> ufl.Form:
        """The moments of the weak divergence.

        Args:
            v: A weak function.
            q: UFL in `divergence_space`.

        Returns:
            The form (∇w · v, q).

        Raises:
            InputError: As for `weak_gradient`, or if the shape is not `(dim,)`.
        """
        self._require_vector("divergence")
        self._check_test(q, ())
        return self.weak_gradient(v, q * ufl.Identity(self._dim))

    def stabiliser(self, v: WeakFunction, w: WeakFunction, weight: Any = None) -> ufl.Form:
        """The penalty that ties the two parts of a weak function together.

        Args:
            v: A weak function.
            w: Another.
            weight: The scalar value α. By default 1 / `facet_diameter`.

        Returns:
            The form Σ_K <α (Qb v0 - vb), Qb w0 - wb>_∂K.

        Raises:
            InputError: If a shape is wrong, or `Qb` refuses a cell part.
        """
        (v0, vb), (w0, wb) = self._parts(v), self._parts(w)
        weight = 1 / self.facet_diameter if weight is None else weight
        weight = as_expression(self.mesh, weight, [()], "The stabiliser's weight")
        if varies_within_cells(weight) or max(map(polynomial_degree, (vb, wb))) > self.trace_degree:
            products = inner(self.Qb(v0) - vb, self.Qb(w0) - wb)
        else:
            # With α constant on a facet, Qb drops out of three of the four products.
            products = inner(v0 - vb, w0 - wb)
            if self._exceeds_trace(v0) & self._exceeds_trace(w0):
                products += inner(self._defect(v0), w0)
        return self._guarded(weight * products * self.dK)

    def Qb(self, v0: Expr) -> Expr:
        """The L2 projection onto the facets' polynomials. It is exact, in 2D and 3D.

        Args:
            v0: UFL that is a polynomial in each cell, up to the cell or the trace degree.

        Returns:
            Qb v0, as UFL for use on `dK`.

        Raises:
            InputError: If `v0` is no such polynomial, or the mesh has moved.
        """
        return v0 + self._defect(v0) if self._exceeds_trace(v0) else v0

    def _defect(self, v0: Expr) -> Expr:
        self._skeleton.check_unmoved()
        return self._projection.defect(v0)

    @cached_property
    def _projection(self) -> FacetProjection:
        return FacetProjection(self.trace, self.degree)

    @property
    def facet_diameter(self) -> Expr:
        """The longest edge of a facet, as UFL."""
        return ufl.FacetArea(self.mesh) if self._dim == 2 else ufl.MaxFacetEdgeLength(self.mesh)

    def ds(self, on: Region = None) -> ufl.Measure:
        """The measure over some facets, once each. Each call makes a new one, so keep it.

        Args:
            on: `None` for the whole boundary. A pair `(tags, id)` or `(tags, [ids])` for facets
                with these values in a `MeshTags`. A locator, such as `lambda x: x[0] < 1e-9`, for
                the boundary facets at all of whose vertices it holds. Or local facet indices,
                or a boundary from `read_mesh`.

        Returns:
            A measure that may be given a quadrature, as in `ds(degree=4)`, but no id.

        Raises:
            InputError: If `on` finds no facet, or one inside a polytope.
        """
        return self._skeleton.measure(self._skeleton.facets_in(on))

    def cell_space(
        self, degree: int, shape: tuple[int, ...] = (), *, symmetric: bool = False
    ) -> fem.FunctionSpace:
        """A discontinuous space with one polynomial on each cell, simplex or polytope.

        Args:
            degree: The degree of the polynomials.
            shape: The shape of their values.
            symmetric: Whether the values are symmetric matrices.

        Returns:
            A space on `mesh`. On polytopes, only this package's solvers and projections keep its
            functions to one polynomial a polytope.

        Raises:
            InputError: If the degree is no whole number from 0.
        """
        return self._skeleton.cell_space(check_degree(degree, 0, "The degree"), shape, symmetric)

    @cached_property
    def gradient_space(self) -> fem.FunctionSpace:
        """The space of ∇w v."""
        return self.cell_space(self.gradient_degree, (*self.shape, self._dim))

    @cached_property
    def symmetric_gradient_space(self) -> fem.FunctionSpace:
        """The space of εw v. It needs the shape `(dim,)`."""
        self._require_vector("symmetric gradient")
        return self.cell_space(self.gradient_degree, (self._dim, self._dim), symmetric=True)

    @cached_property
    def divergence_space(self) -> fem.FunctionSpace:
        """The space of ∇w · v. It needs the shape `(dim,)`."""
        self._require_vector("divergence")
        return self.cell_space(self.gradient_degree)

    def compute_gradient(self, v: WeakFunction) -> fem.Function:
        """Compute the weak gradient.

        Args:
            v: A weak function, with no trial or test function in it.

        Returns:
            ∇w v, as a new function in `gradient_space`.

        Raises:
            InputError: As for `weak_gradient`.
        """
        return project(self._skeleton, self.gradient_space, partial(self.weak_gradient, v))

    def compute_symmetric_gradient(self, v: WeakFunction) -> fem.Function:
        """Compute the weak strain.

        Args:
            v: A weak function, with no trial or test function in it.

        Returns:
            εw v, as a new function in `symmetric_gradient_space`.

        Raises:
            InputError: As for `weak_symmetric_gradient`.
        """
        moments = partial(self.weak_symmetric_gradient, v)
        return project(self._skeleton, self.symmetric_gradient_space, moments)

    def compute_divergence(self, v: WeakFunction) -> fem.Function:
        """Compute the weak divergence.

        Args:
            v: A weak function, with no trial or test function in it.

        Returns:
            ∇w · v, as a new function in `divergence_space`.

        Raises:
            InputError: As for `weak_divergence`.
        """
        return project(self._skeleton, self.divergence_space, partial(self.weak_divergence, v))

    def project_cell(self, value: Any, space: fem.FunctionSpace | None = None) -> fem.Function:
        """The L2 projection Q0 onto the cells' polynomials.

        Args:
            value: A value of the space's shape.
            space: `cell` by default, or another space from `cell_space`.

        Returns:
            A new function in that space.

        Raises:
            InputError: For another shape or space, or a function on another mesh.
        """
        space = self.cell if space is None else space
        element = space.ufl_element()
        if space.mesh is not self.mesh or not (
            element.element_family == basix.ElementFamily.P and element.discontinuous
        ):
            raise InputError("Q0 projects cell by cell. Give it a space from cell_space.")
        value = as_expression(self.mesh, value, [space.value_shape], "The projected value")
        return project(self._skeleton, space, lambda q: inner(value, q) * self.dx)

    def project_trace(self, value: Any) -> fem.Function:
        """The L2 projection Qb onto the facets' polynomials.

        Args:
            value: A value of this space's shape. Where it jumps, both sides count half.

        Returns:
            A new function in `trace`.

        Raises:
            InputError: For another shape, a function on another mesh, or a mesh that has moved.
        """
        value = as_expression(self.mesh, value, [self.shape], "The projected value")
        return project_on_facets(self._skeleton, self.trace, value)

    def dirichletbc(
        self, value: Any, on: Region = None, *, components: int | Sequence[int] | None = None
    ) -> fem.DirichletBC:
        """The condition vb = Qb value.

        The value is projected once. If it changes, call this again and assign `problem.bcs`.

        Args:
            value: A value with an entry for each fixed component, or one scalar for them all.
            on: The facets, as in `ds`. By default the whole boundary.
            components: The index, or the indices, of the components to fix. By default all.

        Returns:
            A condition on `trace`.

        Raises:
            InputError: If the value is not finite or has another shape, a component does not
                exist, or `on` finds no facet.
        """
        every = list(range(self.shape[0] if self.shape else 1))
        chosen = every if components is None else np.ravel(components).tolist()
        if {type(c) for c in chosen} != {int} or len(set(chosen) & set(every)) != len(chosen):
            raise InputError(f"components must be distinct numbers from {every}: {components}.")
        value = as_expression(self.mesh, value, [(len(chosen),), ()], "The boundary value")
        entries = dict(
            zip(chosen, value if value.ufl_shape else [value] * len(chosen), strict=True)
        )
        whole = ufl.as_vector([entries.get(c, 0) for c in every]) if self.shape else entries[0]
        return boundary_condition(self._skeleton, self.trace, whole, on, chosen)

    def _require_vector(self, operator: str) -> None:
        if self.shape != (self._dim,):
            raise InputError(f"The weak {operator} needs a vector field. Use shape=({self._dim},).")

    def _parts(self, v: WeakFunction) -> tuple[Expr, Expr]:
        if not isinstance(v, Sequence) or len(v) != 2:
            raise InputError("A weak function is a pair (v0, vb) of its cell and trace parts.")
        v0, vb = (as_expression(self.mesh, part, [self.shape], "A weak function") for part in v)
        if any(domain is not self.mesh.ufl_domain() for domain in extract_domains(v0)):
            raise InputError("v0 must live on this space's mesh. Give the cell part first.")
        return v0, vb

    def _check_test(self, q: Expr, shape: tuple[int, ...]) -> None:
        if not isinstance(q, Expr) or q.ufl_shape != shape:
            raise InputError(f"This weak derivative is tested with UFL of shape {shape}, not {q}.")
        if polynomial_degree(q) > max(self.gradient_degree, element_degree(q)):
            raise InputError(
                "A weak derivative is defined only against the polynomials of its space, and this "
                "test expression leaves that space. Make a flux such as κ g a field of its own."
            )

    def _exceeds_trace(self, v0: Expr) -> bool:
        degree = polynomial_degree(v0)
        if degree > max(self.degree, self.trace_degree):
            raise InputError(
                f"Qb is exact only for polynomials up to the cell degree, {self.degree}, and this "
                "expression is none. Project it first, with project_cell or project_trace."
            )
        return degree > self.trace_degree

    def _guarded(self, form: ufl.Form) -> ufl.Form:
        if self._skeleton.patches.are_cells:
            return form
        spaces = [argument.ufl_function_space() for argument in form.arguments()]
        on_polytopes = any(isinstance(space, PatchSpace) for space in spaces)
        return PatchGuard(self.mesh) * form if on_polytopes else form
