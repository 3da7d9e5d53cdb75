"""Condensation agrees with DOLFINx over Basix's families, on cells that are turned at random."""

import itertools
from types import SimpleNamespace

from mpi4py import MPI

import basix
import numpy as np
import pytest
import ufl
from basix.ufl import element, mixed_element
from condensation_samples import assert_agree, condensed, stock
from dolfinx import fem
from dolfinx import mesh as dmesh

import wg_dolfinx as wg
from wg_dolfinx.assembly.compiling import assemble_everywhere

pytestmark = pytest.mark.parallel
LEGENDRE = {"lagrange_variant": basix.LagrangeVariant.legendre}


def shuffled(cell, seed):
    """A distorted box, with its vertices renumbered and each cell under one of its symmetries."""
    rng, kind = np.random.default_rng(seed), dmesh.to_type(cell)
    dim = dmesh.cell_dim(kind)
    create = dmesh.create_unit_square if dim == 2 else dmesh.create_unit_cube
    box = create(MPI.COMM_SELF, *[3, 2] if dim == 2 else [2, 2, 1], kind).geometry
    points, cells = box.x[:, :dim] + rng.uniform(-0.05, 0.05, (len(box.x), dim)), box.dofmaps[0]
    if cell in ("triangle", "tetrahedron"):
        cells = rng.permuted(cells, axis=1)
    else:
        bits = np.array(list(itertools.product([0, 1], repeat=dim)))[:, ::-1]
        turns = [(bits ^ rng.integers(2, size=dim)) @ 2 ** rng.permutation(dim) for _ in cells]
        cells = np.take_along_axis(cells, np.array(turns), axis=1)
    order = rng.permutation(len(points))
    cells, points = np.argsort(order)[cells], points[order]
    if MPI.COMM_WORLD.rank:
        cells, points = cells[:0], points[:0]
    domain = ufl.Mesh(element("P", cell, 1, shape=(dim,)))
    return dmesh.create_mesh(MPI.COMM_WORLD, cells, domain, points)


def pair(cell, local, shared, slow=False, stock_is_right=True):
    def build(*parts):
        made = [element(f, cell, k, **(rest[0] if rest else {})) for f, k, *rest in parts]
        return mixed_element(made) if len(made) > 1 else made[0]

    name = " ".join([cell, *("+".join(f"{p[0]}{p[1]}" for p in e) for e in (local, shared))])
    marks = [pytest.mark.slow] if slow else []
    return pytest.param(cell, build(*local), build(*shared), stock_is_right, id=name, marks=marks)


BROKEN, VECTOR = {"discontinuous": True}, {"shape": (2,)}
# DOLFINx 0.11 turns the columns of these matrices wrongly, so only the equations can judge.
MISASSEMBLED = {"stock_is_right": False}
PAIRS = [
    pair(
        "triangle",
        [("RT", 1, BROKEN), ("DG", 0)],
        [("P", 3, VECTOR), ("RT", 2), ("P", 1)],
        **MISASSEMBLED,
    ),
    pair("triangle", [("DG", 1, VECTOR)], [("Regge", 1)]),
    pair("quadrilateral", [("DG", 1, VECTOR)], [("serendipity", 3, LEGENDRE | VECTOR)]),
    pair(
        "quadrilateral",
        [("DG", 0)],
        [("RTCF", 1), ("serendipity", 3, LEGENDRE | VECTOR)],
        **MISASSEMBLED,
    ),
    pair("tetrahedron", [("DG", 0)], [("P", 1), ("N1curl", 2)]),
    pair(
        "triangle",
        [("Bubble", 3, VECTOR)],
        [("BDM", 2), ("CR", 1), ("N2curl", 1)],
        slow=True,
        **MISASSEMBLED,
    ),
    pair("triangle", [("DG", 1, {"shape": (2, 2), "symmetry": True})], [("HHJ", 1)], slow=True),
    pair("quadrilateral", [("RTCE", 1, BROKEN)], [("RTCE", 2), ("P", 3)], slow=True),
    pair("tetrahedron", [("N1curl", 1, BROKEN), ("DG", 1)], [("BDM", 1), ("P", 3)], slow=True),
    pair("hexahedron", [("DG", 0)], [("NCE", 2), ("NCF", 1)], slow=True),
]


@pytest.mark.parametrize("cell, local, shared, stock_is_right", PAIRS)
def test_a_coupled_projection_is_solved(cell, local, shared, stock_is_right):
    for seed in range(3):
        mesh = shuffled(cell, seed)
        W = ufl.MixedFunctionSpace(*(fem.functionspace(mesh, e) for e in (local, shared)))
        (s, p), (t, q) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
        x = ufl.SpatialCoordinate(mesh)

        def mean(f):
            return sum(f[i] if i else f for i in np.ndindex(f.ufl_shape)) / np.prod(f.ufl_shape)

        a = ufl.inner(s, t) + ufl.inner(p, q) + mean(p) * mean(t) / 2 - mean(s) * mean(q) / 3
        L = (1 + x[0] * x[1]) * mean(t) + x[0] ** 2 * mean(q)
        system = SimpleNamespace(a=a * ufl.dx, L=L * ufl.dx)
        with condensed(system) as problem:
            found = problem.solve()
        if stock_is_right:
            assert_agree(found, stock(system).solve())
        else:
            residual = ufl.replace(system.a, {s: found[0], p: found[1]}) - system.L
            for form in fem.form(ufl.extract_blocks(residual)):
                assert np.abs(assemble_everywhere(form)).max(initial=0) < 1e-13


def test_interior_facets_need_no_preparation_of_the_mesh():
    mesh = dmesh.create_unit_square(MPI.COMM_WORLD, 3, 3)
    W = ufl.MixedFunctionSpace(*(fem.functionspace(mesh, (f, 1)) for f in ("DG", "P")))
    (s, p), (t, q) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    a = (s * t + p * q) * ufl.dx + ufl.avg((s - p) * (t - q)) * ufl.dS
    system = SimpleNamespace(a=a, L=q * ufl.dx)
    with condensed(system) as problem:
        found = problem.solve()
        assert_agree(found, stock(system).solve())


def test_single_precision_is_refused():
    mesh = dmesh.create_unit_square(MPI.COMM_WORLD, 2, 2, dtype=np.float32)
    W = ufl.MixedFunctionSpace(*(fem.functionspace(mesh, (f, 1)) for f in ("DG", "P")))
    (s, p), (t, q) = ufl.TrialFunctions(W), ufl.TestFunctions(W)
    for call in (
        lambda: condensed(None, a=(s * t + p * q) * ufl.dx, L=t * ufl.dx),
        lambda: wg.l2_norm(ufl.SpatialCoordinate(mesh), mesh),
        lambda: wg.WeakSpace(mesh, 1),
    ):
        with pytest.raises(wg.InputError, match="double precision"):
            call()
