"""The scheme in NGSolve: statically condensed, factored once, with its loads compiled."""

from __future__ import annotations

import math
from time import perf_counter

import netgen.meshing
import ngsolve as ng
import numpy as np

from benchmarks.harness import Figures, timed_steps
from benchmarks.works import DT, FIRST, SECOND, Work, chosen, moving_force, sine_profile


def run(work: int, threads: int = 1, tiny: bool = False) -> Figures:
    ng.SetNumThreads(threads)
    ng.SetHeapSize(10**8)
    with ng.TaskManager():
        return _solve(chosen(work, tiny))


def _solve(work: Work) -> Figures:
    dim, k, (points, cells) = work.dim, work.k, work.mesh()
    start = perf_counter()
    mesh = _mesh(points, cells, work.general)
    mu, lam, tau = (ng.CF(list(pair)) for pair in zip(FIRST, SECOND, strict=True))
    x, identity, time = (ng.x, ng.y, ng.z)[:dim], ng.Id(dim), ng.Parameter(0)

    # Traces of degree k + 1 whose top modes are private to each cell: condensing them applies Qb.
    trace = ng.FacetFESpace(
        mesh, order=k + 1, highest_order_dc=True, hide_highest_order_dc=True, dirichlet=".*"
    )
    stresses = ng.MatrixValued(ng.L2(mesh, order=k), symmetric=True)
    velocities = ng.VectorL2(mesh, order=k + 1)
    space = stresses * velocities * ng.VectorValued(ng.Compress(trace))
    (sigma, v0, vb), (rho, w0, wb) = space.TnT()
    n, dK = ng.specialcf.normal(dim), ng.dx(element_boundary=True)

    def a(s: ng.CF, r: ng.CF) -> ng.CF:
        return (ng.InnerProduct(s, r) - lam / (2 * mu + dim * lam) * ng.Trace(s) * ng.Trace(r)) / (
            2 * mu
        )

    system = ng.BilinearForm(space, condense=True, symmetric=True)
    system += (
        ng.InnerProduct(rho, ng.Grad(v0))
        + ng.InnerProduct(sigma, ng.Grad(w0))
        - (1 / DT + 1 / tau) * a(sigma, rho)
    ) * ng.dx
    system += ((rho * n) * (vb - v0) + (sigma * n + 2 * work.M * (vb - v0)) * (wb - w0)) * dK
    system.Assemble()
    factor = system.mat.Inverse(space.FreeDofs(coupling=True), inverse="sparsecholesky")
    memory = ng.BilinearForm(-a(*stresses.TnT()) / DT * ng.dx).Assemble().mat

    slopes = [sine_profile(ng, x).Diff(coordinate) for coordinate in x]
    gradient = ng.CF(tuple(slopes * dim), dims=(dim, dim))
    profile = gradient + gradient.trans + ng.Trace(gradient) * identity
    if work.general:
        force, extra = ng.CF(tuple(moving_force(ng, x, time))), 1
    else:
        rows = [-sum(profile[i, j].Diff(x[j]) for j in range(dim)) for i in range(dim)]
        force, extra = ng.CF(tuple(rows)), 4
    load = ng.LinearForm(force.Compile() * velocities.TestFunction() * ng.dx(bonus_intorder=extra))
    load.Assemble()
    solution, rhs = ng.GridFunction(space), ng.GridFunction(space)
    old_stress, parts = solution.components[0].vec, [part.vec for part in rhs.components]
    setup = perf_counter() - start

    def step() -> None:
        time.Set(now := time.Get() + DT)
        if work.general:
            load.Assemble()
        parts[0].data = memory * old_stress
        parts[1].data = (1 if work.general else now * math.exp(-now)) * load.vec
        parts[2][:] = 0
        rhs.vec.data += system.harmonic_extension_trans * rhs.vec
        solution.vec.data = factor * rhs.vec
        solution.vec.data += system.harmonic_extension * solution.vec
        solution.vec.data += system.inner_solve * rhs.vec

    figures = timed_steps(step, work.steps)
    end = time.Get()
    gap = solution.components[0] - (0 if work.general else end * math.exp(-end)) * profile
    square = ng.Integrate(ng.InnerProduct(gap, gap).Compile(), mesh, order=2 * k + 4)
    return figures | {"setup_s": setup, "answer": math.sqrt(square)}


def _mesh(points: np.ndarray, cells: np.ndarray, two_materials: bool) -> ng.Mesh:
    dim = points.shape[1]
    mesh = netgen.meshing.Mesh(dim=dim)
    mesh.AddPoints(np.column_stack([points, np.zeros((len(points), 3 - dim))]))
    second = two_materials & (points[cells, 0].mean(axis=1) > 0.5)
    for name, inside in (("first", ~second), ("second", second)):
        if inside.any():
            mesh.AddElements(dim, mesh.AddRegion(name, dim), cells[inside].astype(np.int32))
    sides = np.vstack([np.roll(cells, shift, axis=1)[:, 1:] for shift in range(dim + 1)])
    outer = np.isin(points[sides].mean(axis=1), (0, 1)).any(axis=1)
    mesh.AddElements(dim - 1, mesh.AddRegion("wall", dim - 1), sides[outer].astype(np.int32))
    return ng.Mesh(mesh)
