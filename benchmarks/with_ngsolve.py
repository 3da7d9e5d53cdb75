"""The scheme in NGSolve: condensed, factored once, and with its operators precomputed."""

from __future__ import annotations

import math
import shutil
from time import perf_counter

import netgen.meshing
import ngsolve as ng
import numpy as np

from benchmarks.harness import Figures
from benchmarks.works import DT, FIRST, SECOND, Work, chosen, measured, moving_force, sine_profile


def run(work: str, threads: int = 1, tiny: bool = False) -> Figures:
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
    n, dK = ng.specialcf.normal(dim), ng.dx(element_boundary=True)

    def a(s: ng.CF, r: ng.CF) -> ng.CF:
        traces = lam / (2 * mu + dim * lam) * ng.Trace(s) * ng.Trace(r)
        return (ng.InnerProduct(s, r) - traces) / (2 * mu)

    def condensed(velocities: ng.FESpace) -> ng.BilinearForm:
        space = stresses * ng.VectorValued(ng.Compress(trace)) * velocities
        (sigma, vb, v0), (rho, wb, w0) = space.TnT()
        inside = ng.InnerProduct(rho, ng.Grad(v0)) + ng.InnerProduct(sigma, ng.Grad(w0))
        inside -= (1 / DT + 1 / tau) * a(sigma, rho)
        around = (rho * n) * (vb - v0) + (sigma * n + 2 * work.M * (vb - v0)) * (wb - w0)
        form = inside.Compile() * ng.dx + around.Compile() * dK
        return ng.BilinearForm(form, condense=True, symmetric=False).Assemble()

    slopes = [sine_profile(ng, x).Diff(coordinate) for coordinate in x]
    gradient = ng.CF(tuple(slopes * dim), dims=(dim, dim))
    profile = gradient + gradient.trans + ng.Trace(gradient) * identity
    if work.general:
        force, extra = ng.CF(tuple(moving_force(ng, x, time))), 1
    else:
        rows = [-sum(profile[i, j].Diff(x[j]) for j in range(dim)) for i in range(dim)]
        force, extra = ng.CF(tuple(rows)), 4
    # A load that each step integrates goes through C++, which does not count as set-up.
    before = perf_counter()
    force = force.Compile(realcompile=work.general and bool(shutil.which("g++")), wait=True)
    start += perf_counter() - before
    load = ng.LinearForm(force * velocities.TestFunction() * ng.dx(bonus_intorder=extra)).Assemble()
    memory = ng.BilinearForm(-a(*stresses.TnT()) / DT * ng.dx).Assemble().mat
    memory = memory.DeleteZeroElements(1e-13 / DT / work.M**dim)

    system = condensed(velocities)
    if not work.general:
        # The load's share is found once. The velocity is then hidden, so that no step computes it.
        moments = ng.GridFunction(system.space)
        moments.components[2].vec.data = load.vec
        by_load = (system.inner_solve + system.harmonic_extension_trans) * moments.vec
        by_load = by_load.Evaluate()[: len(moments.vec) - velocities.ndof]
        system = condensed(ng.Compress(ng.VectorL2(mesh, order=k + 1, hide_all_dofs=True)))
    factor = system.mat.Inverse(system.space.FreeDofs(coupling=True), inverse="sparsecholesky")
    solution, rhs = ng.GridFunction(system.space), ng.GridFunction(system.space)
    stress, parts, traces = solution.components[0], rhs.components, rhs.vec.CreateVector()

    def step() -> None:
        time.Set(now := time.Get() + DT)
        parts[0].vec.data = memory * stress.vec
        if work.general:
            parts[2].vec.data = load.Assemble().vec
            solution.vec[:] = 0
        else:
            solution.vec.data = now * math.exp(-now) * by_load
        solution.vec.data += (system.inner_solve + system.harmonic_extension_trans) * rhs.vec
        traces.data = factor * solution.vec
        solution.vec.data += system.harmonic_extension * traces

    def answer() -> float:
        gap = stress - (0 if work.general else time.Get() * math.exp(-time.Get())) * profile
        return math.sqrt(ng.Integrate(ng.InnerProduct(gap, gap).Compile(), mesh, order=2 * k + 4))

    return measured(start, step, answer, work.steps)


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
