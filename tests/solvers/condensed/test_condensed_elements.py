"""Condensation agrees with DOLFINx over Basix's families, on cells that are turned at random.

In many elements the basis depends on how a cell's edges and faces are turned. A mistake there shows
only on a mesh whose cells are numbered in no regular way.
"""

import itertools
from types import SimpleNamespace

from mpi4py import MPI

import basix
import numpy as np
import pytest
import ufl
from basix.ufl import element, mixed_element
from condensation_samples import assert_agree, condensed, mixed_space, stock
from dolfinx import fem
from dolfinx import mesh as dmesh

import wg_dolfinx as wg
from wg_dolfinx.assembly.compiling import assemble_everywhere

pytestmark = pytest.mark.parallel

# Options of Basix's elements.
BROKEN = {"discontinuous": True}
VECTOR = {"shape": (2,)}
SYMMETRIC = {"shape": (2, 2), "symmetry": True}
LEGENDRE = {"lagrange_variant": basix.LagrangeVariant.legendre}


def shuffled(cell, seed):
    """A distorted box, with its vertices renumbered and each cell under one of its symmetries."""
    rng = np.random.default_rng(seed)
    cell_type = dmesh.to_type(cell)
    dim = dmesh.cell_dim(cell_type)
    if dim == 2:
        box = dmesh.create_unit_square(MPI.COMM_SELF, 3, 2, cell_type).geometry
    else:
        box = dmesh.create_unit_cube(MPI.COMM_SELF, 2, 2, 1, cell_type).geometry
    points = box.x[:, :dim] + rng.uniform(-0.05, 0.05, (len(box.x), dim))

    cells = box.dofmaps[0]
    if cell in ("triangle", "tetrahedron"):
        cells = rng.permuted(cells, axis=1)
    else:
        cells = np.array([vertices[symmetry_of_cube(dim, rng)] for vertices in cells])

    old_of_new = rng.permutation(len(points))
    points = points[old_of_new]
    cells = np.argsort(old_of_new)[cells]

    if MPI.COMM_WORLD.rank > 0:  # The first rank hands the mesh out.
        cells = cells[:0]
        points = points[:0]
    domain = ufl.Mesh(element("P", cell, 1, shape=(dim,)))
    return dmesh.create_mesh(MPI.COMM_WORLD, cells, domain, points)


def symmetry_of_cube(dim, rng):
    """The vertices of a square or a cube, after its axes are mirrored and swapped at random."""
    # A vertex's coordinates are the binary digits of its number, the lowest first.
    coordinates = np.array(list(itertools.product([0, 1], repeat=dim)))[:, ::-1]
    mirrored = coordinates ^ rng.integers(2, size=dim)
    swapped_digit_values = 2 ** rng.permutation(dim)
    return mirrored @ swapped_digit_values


def part(family, degree, **options):
    """An element, but for its cell."""
    return SimpleNamespace(family=family, degree=degree, options=options)


def element_of(parts, cell):
    elements = [element(each.family, cell, each.degree, **each.options) for each in parts]
    return mixed_element(elements) if len(elements) > 1 else elements[0]


def name_of(parts):
    return "+".join(f"{each.family}{each.degree}" for each in parts)


def case(cell, local, shared, slow=False, stock_is_right=True):
    """A test case with one local field and one global one, each a list of parts.

    DOLFINx 0.11 turns the columns of some matrices wrongly. Those cases have `stock_is_right`
    false, and only the equations can judge them.
    """
    return pytest.param(
        cell,
        element_of(local, cell),
        element_of(shared, cell),
        stock_is_right,
        id=f"{cell} {name_of(local)} {name_of(shared)}",
        marks=[pytest.mark.slow] if slow else [],
    )


CASES = [
    case(
        "triangle",
        local=[part("RT", 1, **BROKEN), part("DG", 0)],
        shared=[part("P", 3, **VECTOR), part("RT", 2), part("P", 1)],
        stock_is_right=False,
    ),
    case("triangle", local=[part("DG", 1, **VECTOR)], shared=[part("Regge", 1)]),
    case(
        "quadrilateral",
        local=[part("DG", 1, **VECTOR)],
        shared=[part("serendipity", 3, **LEGENDRE, **VECTOR)],
    ),
    case(
        "quadrilateral",
        local=[part("DG", 0)],
        shared=[part("RTCF", 1), part("serendipity", 3, **LEGENDRE, **VECTOR)],
        stock_is_right=False,
    ),
    case("tetrahedron", local=[part("DG", 0)], shared=[part("P", 1), part("N1curl", 2)]),
    case(
        "triangle",
        local=[part("Bubble", 3, **VECTOR)],
        shared=[part("BDM", 2), part("CR", 1), part("N2curl", 1)],
        slow=True,
        stock_is_right=False,
    ),
    case("triangle", local=[part("DG", 1, **SYMMETRIC)], shared=[part("HHJ", 1)], slow=True),
    case(
        "quadrilateral",
        local=[part("RTCE", 1, **BROKEN)],
        shared=[part("RTCE", 2), part("P", 3)],
        slow=True,
    ),
    case(
        "tetrahedron",
        local=[part("N1curl", 1, **BROKEN), part("DG", 1)],
        shared=[part("BDM", 1), part("P", 3)],
        slow=True,
    ),
    case("hexahedron", local=[part("DG", 0)], shared=[part("NCE", 2), part("NCF", 1)], slow=True),
]


def mean(field):
    """The mean of a field's components, which lets fields of any two shapes be coupled."""
    components = [field[index] if index else field for index in np.ndindex(field.ufl_shape)]
    return sum(components) / np.prod(field.ufl_shape)


@pytest.mark.parametrize("cell, local, shared, stock_is_right", CASES)
@pytest.mark.mostly_thorough
def test_a_coupled_projection_is_solved(cell, local, shared, stock_is_right):
    for seed in range(3):
        mesh = shuffled(cell, seed)
        W = mixed_space(mesh, local, shared)
        s, p = ufl.TrialFunctions(W)
        t, q = ufl.TestFunctions(W)
        x = ufl.SpatialCoordinate(mesh)
        a = ufl.inner(s, t) + ufl.inner(p, q) + mean(p) * mean(t) / 2 - mean(s) * mean(q) / 3
        L = (1 + x[0] * x[1]) * mean(t) + x[0] ** 2 * mean(q)
        system = SimpleNamespace(a=a * ufl.dx, L=L * ufl.dx)

        with condensed(system) as problem:
            solution = problem.solve()

        if stock_is_right:
            assert_agree(solution, stock(system).solve())
        else:
            residual = ufl.replace(system.a, {s: solution[0], p: solution[1]}) - system.L
            for form in fem.form(ufl.extract_blocks(residual)):
                assert np.abs(assemble_everywhere(form)).max(initial=0) < 1e-13


def test_interior_facets_need_no_preparation_of_the_mesh():
    mesh = dmesh.create_unit_square(MPI.COMM_WORLD, 3, 3)
    W = mixed_space(mesh, ("DG", 1), ("P", 1))
    s, p = ufl.TrialFunctions(W)
    t, q = ufl.TestFunctions(W)
    a = (s * t + p * q) * ufl.dx + ufl.avg((s - p) * (t - q)) * ufl.dS
    system = SimpleNamespace(a=a, L=q * ufl.dx)
    with condensed(system) as problem:
        assert_agree(problem.solve(), stock(system).solve())


def test_single_precision_is_refused():
    mesh = dmesh.create_unit_square(MPI.COMM_WORLD, 2, 2, dtype=np.float32)
    W = mixed_space(mesh, ("DG", 1), ("P", 1))
    s, p = ufl.TrialFunctions(W)
    t, q = ufl.TestFunctions(W)
    for call in (
        lambda: condensed(a=(s * t + p * q) * ufl.dx, L=t * ufl.dx),
        lambda: wg.l2_norm(ufl.SpatialCoordinate(mesh), mesh),
        lambda: wg.WeakSpace(mesh, 1),
    ):
        with pytest.raises(wg.InputError, match="double precision"):
            call()
