"""Weak functions, and their weak derivatives.

A *weak function* v = (v0, vb) is a polynomial v0 in each cell K, and a separate polynomial vb on
each facet, called its *trace*. Its *weak gradient* is what integration by parts gives if vb stands
in for the boundary values of v0. That is the polynomial ∇w v in each cell with

    (∇w v, q)_K = -(v0, div q)_K + <vb, q n>_∂K    for all polynomials q.

These integrals are its *moments*. Q0 and Qb are the L2 projections onto the polynomials of the
cells and of the facets. A cell is a simplex, or a *polytope*: a polygon or polyhedron made of
several simplices. The *skeleton* is the mesh of the facets between the cells.

A weak derivative is not a UFL operator. To use one in a form, make it an unknown g of its own, and
add the equation `weak_gradient(u, q) - inner(g, q) * dx = 0`. The `compute_` methods solve that
equation for a known weak function.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial

import basix
import ufl
from dolfinx import fem
from ufl import div, dot, inner, sym
from ufl.algorithms.analysis import extract_type
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from wg_dolfinx.assembly.arrays import Floats
from wg_dolfinx.assembly.compiling import PatchGuard
from wg_dolfinx.assembly.patch_means import with_patch_means
from wg_dolfinx.assembly.patches import PatchSpace
from wg_dolfinx.calculus import estimators
from wg_dolfinx.calculus.cell_measure import CellMeasure
from wg_dolfinx.calculus.degrees import element_degree, may_jump_within_polytopes, polynomial_degree
from wg_dolfinx.calculus.dirichlet import dirichlet_condition
from wg_dolfinx.calculus.facet_projection import FacetProjection
from wg_dolfinx.calculus.projections import project, project_on_facets
from wg_dolfinx.calculus.regions import Region
from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.calculus.values import (
    as_expression,
    as_form_term,
    check_degree,
    varies_within_cells,
)
from wg_dolfinx.errors import InputError
from wg_dolfinx.polytopes.mesh import AnyMesh

# The pair (v0, vb).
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
        default_degree = max(self.degree - 1, 0)
        if trace_degree is None:
            trace_degree = default_degree
        if gradient_degree is None:
            gradient_degree = default_degree
        self.trace_degree = check_degree(trace_degree, 0, "The trace degree")
        self.gradient_degree = check_degree(gradient_degree, 0, "The gradient degree")

        if not isinstance(shape, tuple) or len(shape) > 1:
            raise InputError(f"A weak field has shape () or (n,), not {shape!r}.")
        self.shape = tuple(check_degree(length, 1, "A vector's length") for length in shape)

        skeleton = mesh._skeleton if isinstance(mesh, WeakSpace) else Skeleton(mesh)
        self._skeleton: Skeleton = skeleton
        self.mesh = skeleton.mesh
        self.entity_maps = [skeleton.entity_map]

        self.cell = skeleton.cell_space(self.degree, self.shape)
        trace_element = ("DG", self.trace_degree, self.shape or None)
        self.trace = fem.functionspace(skeleton.submesh, trace_element)

        self.dx = CellMeasure.on(self.mesh, skeleton.cell_measure)
        self.dK = skeleton.cell_boundaries
        self._dim = self.mesh.geometry.dim
        self._normal = ufl.FacetNormal(self.mesh)

    def __repr__(self) -> str:
        cells = "simplices" if self._skeleton.patches.are_cells else "polytopes"
        return (
            f"<WeakSpace on {cells} in {self._dim}D: degree={self.degree}, shape={self.shape}, "
            f"trace_degree={self.trace_degree}, gradient_degree={self.gradient_degree}>"
        )

    def weak_gradient(self, v: WeakFunction, q: Expr) -> ufl.Form:
        """The moments of the weak gradient.

        Args:
            v: A weak function.
            q: UFL in `gradient_space`, or in another space of polynomials on each cell. On
                polytopes, a `Function` of degree 0 in it counts with its mean over each.

        Returns:
            The form (∇w v, q) = Σ_K -(v0, div q)_K + <vb, q n>_∂K.

        Raises:
            InputError: If a shape is wrong, or `q` leaves its polynomial space, as `kappa * g`
                does when `kappa` varies within cells. Make such a flux a field of its own.
        """
        v0, vb = self._checked_parts(v)
        self._check_test_expression(q, (*self.shape, self._dim))
        patches = self._skeleton.patches
        if _has_argument_on_polytopes(v0, q):
            # A factor that jumps within a polytope would make the method unstable.
            q = with_patch_means(q, patches)

        flux = dot(q, self._normal)
        form = -inner(v0, div(q)) * self.dx + inner(vb, flux) * self.dK
        if not patches.are_cells and may_jump_within_polytopes(q):
            # The divergence of q then has a part on the facets between a polytope's simplices.
            form += inner(v0, flux) * self._skeleton.inner_sides
        return self._guarded_on_polytopes(form)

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
        self._check_test_expression(q, (self._dim, self._dim))
        return self.weak_gradient(v, sym(q))  # Since sym(G) : q = G : sym(q).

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
        self._check_test_expression(q, ())
        return self.weak_gradient(v, q * ufl.Identity(self._dim))  # Since tr(G) q = G : q I.

    def stabiliser(self, v: WeakFunction, w: WeakFunction, weight: object = None) -> ufl.Form:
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
        v0, vb = self._checked_parts(v)
        w0, wb = self._checked_parts(w)
        if weight is None:
            weight = 1 / self.facet_diameter
        alpha = as_form_term(self.mesh, weight, [()], "The stabiliser's weight")

        vb_and_wb_degree = max(polynomial_degree(vb), polynomial_degree(wb))
        if vb_and_wb_degree <= self.trace_degree and not varies_within_cells(alpha):
            # This is the same form with fewer projections. Qb is orthogonal, and α vb and α wb are
            # in its range, so <Qb v0, α wb> = <v0, α wb>, and the same with v and w exchanged.
            # Only <Qb v0, Qb w0> = <v0, w0> + <Qb v0 - v0, w0> needs Qb, and only if Qb changes
            # both v0 and w0.
            products = inner(v0 - vb, w0 - wb)
            changes_v0 = self._exceeds_trace_degree(v0)
            changes_w0 = self._exceeds_trace_degree(w0)
            if changes_v0 and changes_w0:
                products += inner(self._projection_defect(v0), w0)
        else:
            products = inner(self.Qb(v0) - vb, self.Qb(w0) - wb)
        return self._guarded_on_polytopes(alpha * products * self.dK)

    def Qb(self, v0: Expr) -> Expr:
        """The L2 projection onto the facets' polynomials. It is exact, in 2D and 3D.

        Args:
            v0: UFL that is a polynomial in each cell, up to the cell or the trace degree.

        Returns:
            Qb v0, as UFL for use on `dK`.

        Raises:
            InputError: If `v0` is no such polynomial, or the mesh has moved.
        """
        if not self._exceeds_trace_degree(v0):
            return v0
        return v0 + self._projection_defect(v0)

    @property
    def facet_diameter(self) -> Expr:
        """The longest edge of a facet, as UFL."""
        if self._dim == 2:
            return ufl.FacetArea(self.mesh)  # The facet is an edge, and this is its length.
        return ufl.MaxFacetEdgeLength(self.mesh)

    @cached_property
    def cell_diameter(self) -> Expr:
        """The diameter of the cell, as UFL. `ufl.CellDiameter` gives that of a simplex in it."""
        return estimators.cell_diameter(self._skeleton)

    @cached_property
    def cell_volume(self) -> Expr:
        """The area or volume of the cell, simplex or polytope, as UFL."""
        return estimators.cell_volume(self._skeleton)

    def cell_integrals(self, form: ufl.Form) -> Floats:
        """Each cell's share of an integral, as an error estimator needs it.

        Args:
            form: A form with no trial or test function. A term over `dx`, `dK` or `ds` goes to its
                own cell. One over `ufl.dS` goes in halves to the two cells at each facet.

        Returns:
            A number for each cell that this rank owns. They come in the order of the mesh's cells,
            or of a `PolytopalMesh`'s `original_index`. Their sum over all ranks is the integral.

        Raises:
            InputError: If it is no such form, or integrates over another mesh.
        """
        return estimators.cell_integrals(self._skeleton, form)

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
        degree = check_degree(degree, 0, "The degree")
        return self._skeleton.cell_space(degree, shape, symmetric)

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

    def project_cell(self, value: object, space: fem.FunctionSpace | None = None) -> fem.Function:
        """The L2 projection Q0 onto the cells' polynomials.

        Args:
            value: A value of the space's shape.
            space: `cell` by default, or another space from `cell_space`.

        Returns:
            A new function in that space.

        Raises:
            InputError: For another shape or space, or a function on another mesh.
        """
        if space is None:
            space = self.cell
        if space.mesh is not self.mesh or not _is_discontinuous_lagrange(space):
            raise InputError("Q0 projects cell by cell. Give it a space from cell_space.")

        expression = as_expression(self.mesh, value, [space.value_shape], "The projected value")
        return project(self._skeleton, space, lambda q: inner(expression, q) * self.dx)

    def project_trace(self, value: object) -> fem.Function:
        """The L2 projection Qb onto the facets' polynomials.

        Args:
            value: A value of this space's shape. Where it jumps, both sides count half.

        Returns:
            A new function in `trace`.

        Raises:
            InputError: For another shape, a function on another mesh, or a mesh that has moved.
        """
        expression = as_expression(self.mesh, value, [self.shape], "The projected value")
        return project_on_facets(self._skeleton, self.trace, expression)

    def dirichletbc(
        self, value: object, on: Region = None, *, components: int | Sequence[int] | None = None
    ) -> fem.DirichletBC:
        """The condition vb = Qb value.

        It follows every `Constant` and `Function` in the value, in DOLFINx's solvers too.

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
        return dirichlet_condition(self._skeleton, self.trace, value, on, components)

    def _require_vector(self, operator: str) -> None:
        if self.shape != (self._dim,):
            raise InputError(f"The weak {operator} needs a vector field. Use shape=({self._dim},).")

    def _checked_parts(self, v: WeakFunction) -> tuple[Expr, Expr]:
        """The parts v0 and vb of a user's weak function, as UFL of this space's shape."""
        if not isinstance(v, Sequence) or len(v) != 2:
            raise InputError("A weak function is a pair (v0, vb) of its cell and trace parts.")

        v0 = as_form_term(self.mesh, v[0], [self.shape], "A weak function")
        vb = as_form_term(self.mesh, v[1], [self.shape], "A weak function")
        if any(domain is not self.mesh.ufl_domain() for domain in extract_domains(v0)):
            raise InputError("v0 must live on this space's mesh. Give the cell part first.")
        return v0, vb

    def _check_test_expression(self, q: Expr, shape: tuple[int, ...]) -> None:
        """Refuse a q against which the moments of a weak derivative are not defined."""
        if not isinstance(q, Expr) or q.ufl_shape != shape:
            raise InputError(f"This weak derivative is tested with UFL of shape {shape}, not {q}.")

        # A q whose functions come from a space of a higher degree asks for the weak derivative in
        # that space. What is refused is a q of a higher degree than its own functions, such as
        # x times a test function. `element_degree` is the highest degree of those functions'
        # spaces, and `polynomial_degree` is that of the whole expression, or infinite.
        highest_degree = max(self.gradient_degree, element_degree(q))
        if polynomial_degree(q) > highest_degree:
            raise InputError(
                "A weak derivative is defined only against the polynomials of its space, and this "
                "test expression leaves that space. Make a flux such as κ g a field of its own."
            )

    def _exceeds_trace_degree(self, v0: Expr) -> bool:
        """Whether v0 has a higher degree than the facets' polynomials, so that Qb may change it.

        Raises:
            InputError: If its degree is also above the cells', where our formula for Qb is wrong.
        """
        degree = polynomial_degree(v0)
        if degree > max(self.degree, self.trace_degree):
            raise InputError(
                f"Qb is exact only for polynomials up to the cell degree, {self.degree}, and this "
                "expression is none. Project it first, with project_cell or project_trace."
            )
        return degree > self.trace_degree

    def _projection_defect(self, v0: Expr) -> Expr:
        """Qb v0 - v0, as UFL on the facets."""
        self._skeleton.check_unmoved()  # The projection is built once, for the mesh as it was.
        return self._facet_projection.defect(v0)

    @cached_property
    def _facet_projection(self) -> FacetProjection:
        return FacetProjection(self.trace, self._skeleton.mapping.facets, self.degree)

    def _guarded_on_polytopes(self, form: ufl.Form) -> ufl.Form:
        """Make DOLFINx refuse a form whose trial or test functions live on polytopes.

        Its own solvers would give each simplex a polynomial, and so solve another problem. The
        guard is a factor of 1 that only this package's solvers can compile.
        """
        cells_are_simplices = self._skeleton.patches.are_cells
        if cells_are_simplices or not _has_argument_on_polytopes(form):
            return form
        return PatchGuard(self.mesh) * form


def _has_argument_on_polytopes(*terms: Expr | ufl.Form) -> bool:
    """Whether any of these has a trial or test function with one polynomial on each polytope."""
    arguments = [argument for term in terms for argument in extract_type(term, ufl.Argument)]
    # A `PatchSpace` is what `cell_space` gives on polytopes. A patch is a polytope's simplices.
    return any(isinstance(argument.ufl_function_space(), PatchSpace) for argument in arguments)


def _is_discontinuous_lagrange(space: fem.FunctionSpace) -> bool:
    element = space.ufl_element()
    return element.element_family == basix.ElementFamily.P and element.discontinuous
