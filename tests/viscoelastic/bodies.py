"""Meshes, regions and closed forms that the viscoelastic tests share."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import scipy.linalg
import ufl
from dolfinx import mesh as dmesh
from dolfinx.cpp.graph import AdjacencyList_int32

import wg_dolfinx as wg


def unit_box(dim, M, comm=MPI.COMM_WORLD, ghost_mode=dmesh.GhostMode.shared_facet):
    create = dmesh.create_unit_square if dim == 2 else dmesh.create_unit_cube
    return create(comm, *[M] * dim, ghost_mode=ghost_mode)


def mapped(mesh, function):
    """The mesh with its vertices moved, as a function of position so that all ranks agree."""
    dim = mesh.geometry.dim
    mesh.geometry.x[:, :dim] = np.transpose(function(mesh.geometry.x[:, :dim].T.copy()))
    return mesh


def unstructured(dim, M, comm=MPI.COMM_WORLD, **options):
    """A unit box whose inner vertices are displaced pseudo-randomly."""

    def shake(x):
        inner = np.all((x > 1e-9) & (x < 1 - 1e-9), axis=0)
        phases = np.array([127.1, 311.7, 74.7])[:dim] @ np.round(M * x)
        return x + 0.2 / M * inner * np.sin(np.arange(1, dim + 1)[:, None] * phases)

    return mapped(unit_box(dim, M, comm, **options), shake)


def from_cells(points, cells, comm=MPI.COMM_WORLD):
    points, cells = np.array(points, dtype=float), np.array(cells, dtype=np.int64)
    element = basix.ufl.element("P", "triangle", 1, shape=(2,))
    count = None if comm.rank == 0 else 0
    cells, points = cells[:count], points[:count]
    if comm.size == 1:
        return dmesh.create_mesh(comm, cells, element, points)

    # The cells go to the ranks in turn, since ParMETIS fails on so few.
    ranks = np.arange(len(cells), dtype=np.int32)[:, None] % comm.size
    return dmesh.create_mesh(comm, cells, element, points, lambda *_: AdjacencyList_int32(ranks))


def side(axis, value, scale=1.0):
    return lambda x: np.abs(x[axis] - value) < 1e-9 * scale


def rollers(dim):
    return [wg.Displacement(side(axis, 0), **{"xyz"[axis]: 0}) for axis in range(dim)]


def relative_error(found, exact, mesh):
    return wg.l2_norm(found - exact, mesh, 10) / wg.l2_norm(exact, mesh, 10)


def hooke(strain, mu, lam):
    return 2 * mu * strain + lam * ufl.tr(strain) * ufl.Identity(strain.ufl_shape[0])


def strain_of(u):
    return ufl.sym(ufl.grad(u))


def uniform_response(arms, strain_known, value, time):
    """Principal stresses and strains of a homogeneous body, after a sudden and held load.

    `arms` are (mu, bulk, rate). Along each axis `value` is the strain if `strain_known`, else the
    stress. The arms' viscous strains obey a linear ODE, solved by its matrix exponential.
    """
    mean = np.full((3, 3), 1 / 3)
    stiffnesses = [2 * mu * (np.eye(3) - mean) + 3 * bulk * mean for mu, bulk, _ in arms]
    known = np.diag(np.array(strain_known, dtype=float))
    free = np.eye(3) - known
    # The state is the viscous strains and a constant 1.
    viscous = np.hstack([*stiffnesses, np.zeros((3, 1))])
    given = np.zeros_like(viscous)
    given[:, -1] = value
    strain = np.linalg.solve(known + free @ sum(stiffnesses), given + free @ viscous)
    own = np.eye(3 * len(arms) + 1)
    rows = [rate * (strain - own[3 * i : 3 * i + 3]) for i, (*_, rate) in enumerate(arms)]
    state = scipy.linalg.expm(time * np.vstack([*rows, 0 * own[-1]]))[:, -1]
    return (sum(stiffnesses) @ strain - viscous) @ state, strain @ state


def circle(radius):
    return lambda x: np.isclose(np.hypot(x[0], x[1]), radius)


def ring(count, layers=2, digits=16):
    """Between the radii 1 and 2, with uneven facets."""
    steps = np.arange(count) + np.random.default_rng(0).uniform(-0.3, 0.3, count)
    z = np.outer(np.linspace(1, 2, layers + 1), np.exp(2j * np.pi * steps / count)).ravel()
    a = np.arange(count * layers)
    b = a - a % count + (a + 1) % count
    cells = np.hstack([[a, b, b + count], [a, b + count, a + count]]).T
    return from_cells(np.column_stack([z.real, z.imag]).round(digits), cells.copy())
