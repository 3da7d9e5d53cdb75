"""What an error estimator needs of each cell: its size, and its share of an integral.

A *cell* is a simplex, or a polytope that is made of several. The *skeleton* knows which simplices
make up each cell, and calls those a *patch*.
"""

from __future__ import annotations

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from wg_dolfinx.assembly.arrays import Floats, chunks
from wg_dolfinx.assembly.compiling import assemble_everywhere, compile_form
from wg_dolfinx.assembly.domains import moved_to
from wg_dolfinx.assembly.measures import joined
from wg_dolfinx.assembly.views import with_views
from wg_dolfinx.calculus.skeleton import Skeleton
from wg_dolfinx.errors import InputError


def cell_volume(skeleton: Skeleton) -> Expr:
    """The area or volume of the cell, as UFL. Collective."""
    patches = skeleton.patches
    if patches.are_cells:
        return ufl.CellVolume(skeleton.mesh)
    volumes = patches.sum(patches.cell_volumes)  # `cell_volumes` is by simplex.
    return skeleton.piecewise_constant(volumes[patches.of_cell])


def cell_diameter(skeleton: Skeleton) -> Expr:
    """The greatest distance between two vertices of the cell, as UFL. Collective."""
    patches = skeleton.patches
    if patches.are_cells:
        return ufl.CellDiameter(skeleton.mesh)
    return skeleton.piecewise_constant(_diameters(skeleton)[patches.of_cell])


def _diameters(skeleton: Skeleton) -> Floats:
    """The diameter of each patch."""
    patches = skeleton.patches
    geometry = skeleton.mesh.geometry
    nodes = geometry.dofmaps[0][: len(patches.of_cell)]  # (owned simplex, vertex)

    # List the vertices patch by patch, each once. A code packs (patch, node) into one integer.
    num_nodes = max(len(geometry.x), 1)
    codes = np.unique(patches.of_cell.astype(np.int64)[:, None] * num_nodes + nodes)
    patch_of_vertex, vertices = np.divmod(codes, num_nodes)
    counts = np.bincount(patch_of_vertex)
    starts = np.cumsum(counts) - counts

    diameters = np.zeros(len(patches))
    for count in np.unique(counts):  # Patches with equally many vertices fit into one array.
        for chunk in chunks(np.flatnonzero(counts == count), entries_each=3 * count**2):
            places = starts[chunk, None] + np.arange(count)  # (patch, vertex)
            corners = geometry.x[vertices[places]]  # (patch, vertex, axis)
            chords = corners[:, :, None] - corners[:, None, :]  # (patch, vertex, vertex, axis)
            diameters[chunk] = np.linalg.norm(chords, axis=3).max(axis=(1, 2))
    return diameters


def cell_integrals(skeleton: Skeleton, form: ufl.Form) -> Floats:
    """Each owned cell's share of a functional. Collective.

    Raises:
        InputError: If the form is no functional, or integrates over another mesh.
    """
    if not isinstance(form, ufl.Form) or form.arguments():
        raise InputError(
            "cell_integrals takes a UFL form with no trial or test function, such as f**2 * V.dx."
        )
    patches = skeleton.patches
    if form.empty():  # UFL drops the integrals that are zero.
        return np.zeros(len(patches))

    # Each test function of this space is 1 on one simplex, and 0 on the others.
    space = fem.functionspace(skeleton.mesh, ("DG", 0))
    indicator = ufl.TestFunction(space)
    tested = [_tested(skeleton, integral, indicator) for integral in form.integrals()]
    by_dof = assemble_everywhere(compile_form(ufl.Form(joined(tested)), [skeleton.entity_map]))

    owned_dofs = space.dofmap.list[: len(patches.of_cell), 0]
    return patches.sum(by_dof[owned_dofs])


def _tested(skeleton: Skeleton, integral: ufl.Integral, indicator: Expr) -> ufl.Integral:
    """The integral, with the test function as a factor."""
    domain = skeleton.mesh.ufl_domain()
    if integral.ufl_domain() != domain:
        raise InputError("The form integrates over another mesh. Use the measures of V.mesh.")

    integrand = moved_to(domain, integral.integrand(), "The form")
    integrand = with_views(skeleton.mesh, integrand, "The form")
    is_two_sided = integral.integral_type() == "interior_facet"
    share = ufl.avg(indicator) if is_two_sided else indicator
    return integral.reconstruct(integrand * share)
