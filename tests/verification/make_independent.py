"""Recompute independent.csv: the paper's scheme in NGSolve, with no code of the package.

    python tests/verification/make_independent.py            # every row, which is slow
    python tests/verification/make_independent.py --most-M 4 --check

It needs the extra `bench`. The first seven columns of the file say which runs there are; to add a
run, add a row with those. The others are the relative L2 errors at the end time.
"""

import argparse
import csv
import math
import sys
from itertools import combinations, permutations, product
from pathlib import Path

import netgen.meshing
import ngsolve as ng
import numpy as np

TABLE = Path(__file__).with_name("independent.csv")
ERRORS = ("stress", "velocity", "sqrt_dt_strain")


def unit_mesh(dim, boxes):
    """Boxes cut along one diagonal: from upper left in 2D, and from the origin in 3D."""
    shape = (boxes + 1,) * dim
    points = np.indices(shape).reshape(dim, -1).T / boxes
    if dim == 2:
        points[:, 1] = points[::-1, 1]
    strides = (boxes + 1) ** np.arange(dim)[::-1]
    paths = [np.cumsum([0, *order]) for order in permutations(strides)]
    origins = np.array([*product(range(boxes), repeat=dim)]) @ strides
    cells = (origins[:, None, None] + paths).reshape(-1, dim + 1).astype(np.int32)
    sides = np.vstack([cells[:, list(side)] for side in combinations(range(dim + 1), dim)])
    outer = np.isin(points[sides].mean(axis=1), (0, 1)).any(axis=1)
    mesh = netgen.meshing.Mesh(dim=dim)
    mesh.AddPoints(np.column_stack([points, np.zeros((len(points), 3 - dim))]))
    mesh.AddElements(dim, mesh.AddRegion("inside", dim), cells)
    mesh.AddElements(dim - 1, mesh.AddRegion("outside", dim - 1), np.array(sides[outer], order="C"))
    return ng.Mesh(mesh)


def over_diameter(mesh):
    weight = ng.GridFunction(ng.FacetFESpace(mesh, order=0))
    for facet in mesh.facets:
        ends = combinations((mesh[vertex].point for vertex in facet.vertices), 2)
        (dof,) = weight.space.GetDofNrs(facet)
        weight.vec[dof] = 1 / max(math.dist(*pair) for pair in ends)
    return weight


def exact_profiles(example, x):
    """U, ε(U), C ε(U) and minus its divergence, for μ = λ = 1."""
    dim = len(x)
    if example == "sine":
        parts = [math.prod(ng.sin(math.pi * s) for s in x)] * dim
    else:
        bumps = [(s * (1 - s)) ** 2 for s in x]
        slopes = [2 * s * (1 - s) * (1 - 2 * s) for s in x]
        parts = [math.prod([bumps[i], *slopes[:i], *slopes[i + 1 :]]) for i in range(dim)]
    gradient = ng.CF(tuple(part.Diff(s) for part in parts for s in x), dims=(dim, dim))
    stress = gradient + gradient.trans + ng.Trace(gradient) * ng.Id(dim)
    force = tuple(-sum(stress[i, j].Diff(x[j]) for j in range(dim)) for i in range(dim))
    return ng.CF(tuple(parts)), ng.Sym(gradient), stress, ng.CF(force)


def errors(row):
    """Backward Euler for σ + σ_t = C ε(v), solved by v = exp(-t) U, σ = t exp(-t) C ε(U)."""
    dim, k, boxes = (int(row[name]) for name in ("dim", "k", "M"))
    dt, end = float(row["dt"]), float(row["end"])
    mesh = unit_mesh(dim, boxes)
    velocity, strain, stress, force = exact_profiles(row["example"], (ng.x, ng.y, ng.z)[:dim])
    weight = 2 * boxes if row["stabiliser"] == "published" else over_diameter(mesh)

    # Traces of degree k + 1 whose top modes are private to each cell: condensing them applies Qb.
    trace = ng.FacetFESpace(
        mesh, order=k + 1, highest_order_dc=True, hide_highest_order_dc=True, dirichlet=".*"
    )
    stresses = ng.MatrixValued(ng.L2(mesh, order=k), symmetric=True)
    velocities = ng.VectorL2(mesh, order=k + 1)
    space = stresses * velocities * ng.VectorValued(ng.Compress(trace))
    (sigma, v0, vb), (rho, w0, wb) = space.TnT()
    n, dK = ng.specialcf.normal(dim), ng.dx(element_boundary=True)

    def compliance(s, r):
        return (ng.InnerProduct(s, r) - ng.Trace(s) * ng.Trace(r) / (2 + dim)) / 2

    system = ng.BilinearForm(space, condense=True, symmetric=True)
    coupling = ng.InnerProduct(rho, ng.Grad(v0)) + ng.InnerProduct(sigma, ng.Grad(w0))
    system += (coupling - (1 / dt + 1) * compliance(sigma, rho)) * ng.dx
    system += ((rho * n) * (vb - v0) + (sigma * n + weight * (vb - v0)) * (wb - w0)) * dK
    system.Assemble()
    factor = system.mat.Inverse(space.FreeDofs(coupling=True), inverse="sparsecholesky")
    memory = ng.BilinearForm(-compliance(*stresses.TnT()) / dt * ng.dx).Assemble().mat
    work = force.Compile() * velocities.TestFunction() * ng.dx(bonus_intorder=8)
    load = ng.LinearForm(work).Assemble().vec

    solution, rhs = ng.GridFunction(space), ng.GridFunction(space)
    (found_stress, found_velocity, _), parts = solution.components, rhs.components
    for time in np.linspace(0, end, round(end / dt) + 1)[1:].tolist():
        parts[0].vec.data = memory * found_stress.vec
        parts[1].vec.data = time * math.exp(-time) * load
        parts[2].vec[:] = 0
        rhs.vec.data += system.harmonic_extension_trans * rhs.vec
        solution.vec.data = factor * rhs.vec
        solution.vec.data += system.harmonic_extension * solution.vec
        solution.vec.data += system.inner_solve * rhs.vec

    def relative(found, exact):
        squares = [ng.InnerProduct(field, field).Compile() for field in (found - exact, exact)]
        gap, size = (ng.Integrate(square, mesh, order=2 * k + 10) for square in squares)
        return math.sqrt(gap / size)

    decay = math.exp(-end)
    return (
        relative(found_stress, end * decay * stress),
        relative(found_velocity, decay * velocity),
        relative(ng.Sym(ng.Grad(found_velocity)), decay * strain) * math.sqrt(dt),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--most-M", type=int, default=math.inf, help="skip finer meshes")
    parser.add_argument("--check", action="store_true", help="compare, and leave the file alone")
    options = parser.parse_args()
    rows, worst = list(csv.DictReader(TABLE.read_text().splitlines())), 0.0
    ng.SetHeapSize(10**8)
    for row in (row for row in rows if int(row["M"]) <= options.most_M):
        for name, error in zip(ERRORS, errors(row), strict=True):
            worst = max(worst, abs(float(row[name] or "inf") / error - 1))
            row[name] = f"{error:.6e}"
        print(*row.values(), sep=",", flush=True)
    print(f"The largest relative change is {worst:.1e}")
    if options.check:
        sys.exit(worst > 1e-5)
    TABLE.write_text("".join(",".join(line) + "\n" for line in [rows[0], *map(dict.values, rows)]))


if __name__ == "__main__":
    main()
