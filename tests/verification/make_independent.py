"""Recompute independent.csv: the paper's scheme in NGSolve, with no code of the package.

    python tests/verification/make_independent.py            # every row, which is slow
    python tests/verification/make_independent.py --most-M 4 --check

It needs the extra `bench`. The first seven columns of the file say which runs there are; to add a
run, add a row with those. The others are the relative L2 errors at the end time.

The unknowns are the stress σ (degree k) and the velocity v0 (degree k + 1) in each cell, and the
velocity's trace vb (degree k) on the facets. The material is σ + σ_t = C ε(v), with μ = λ = 1. The
exact solution is v = exp(-t) U and σ = t exp(-t) C ε(U), for a fixed field U.
"""

import argparse
import csv
import math
import sys
from itertools import combinations, permutations, product
from pathlib import Path
from typing import NamedTuple

import netgen.meshing
import ngsolve as ng
import numpy as np

TABLE = Path(__file__).with_name("independent.csv")
ERRORS = ("stress", "velocity", "sqrt_dt_strain")
# With --check, a relative change above this is a failure.
LARGEST_ALLOWED_CHANGE = 1e-5


class Profiles(NamedTuple):
    """The exact solution without its factors in time: U, ε(U), C ε(U) and -div C ε(U)."""

    velocity: ng.CF
    strain: ng.CF
    stress: ng.CF
    force: ng.CF


def unit_mesh(dim, boxes):
    """Boxes cut along one diagonal: from upper left in 2D, and from the origin in 3D."""
    points = np.indices((boxes + 1,) * dim).reshape(dim, -1).T / boxes  # (point, axis)
    if dim == 2:
        points[:, 1] = points[::-1, 1]  # Mirroring y turns the diagonals.

    # A simplex is a walk across a box from its first corner, with one step along each axis.
    strides = (boxes + 1) ** np.arange(dim)[::-1]  # what a step adds to a point's number
    walks = [np.cumsum([0, *steps]) for steps in permutations(strides)]
    first_corners = np.array(list(product(range(boxes), repeat=dim))) @ strides
    cells = (first_corners[:, None, None] + walks).reshape(-1, dim + 1).astype(np.int32)

    sides = np.vstack([cells[:, list(side)] for side in combinations(range(dim + 1), dim)])
    side_centres = points[sides].mean(axis=1)
    is_outer = np.isin(side_centres, (0, 1)).any(axis=1)
    outer_sides = np.array(sides[is_outer], order="C")

    mesh = netgen.meshing.Mesh(dim=dim)
    mesh.AddPoints(np.column_stack([points, np.zeros((len(points), 3 - dim))]))
    mesh.AddElements(dim, mesh.AddRegion("inside", dim), cells)
    mesh.AddElements(dim - 1, mesh.AddRegion("outside", dim - 1), outer_sides)
    return ng.Mesh(mesh)


def one_over_diameter(mesh):
    """On each facet, 1 over the length of its longest edge."""
    weight = ng.GridFunction(ng.FacetFESpace(mesh, order=0))
    for facet in mesh.facets:
        corners = [mesh[vertex].point for vertex in facet.vertices]
        (dof,) = weight.space.GetDofNrs(facet)
        weight.vec[dof] = 1 / max(math.dist(a, b) for a, b in combinations(corners, 2))
    return weight


def exact_profiles(example, dim):
    x = (ng.x, ng.y, ng.z)[:dim]
    if example == "sine":
        U = [math.prod(ng.sin(math.pi * s) for s in x)] * dim
    else:
        bumps = [(s * (1 - s)) ** 2 for s in x]
        slopes = [2 * s * (1 - s) * (1 - 2 * s) for s in x]
        U = [math.prod([bumps[i], *slopes[:i], *slopes[i + 1 :]]) for i in range(dim)]

    derivatives = tuple(component.Diff(s) for component, s in product(U, x))
    gradient = ng.CF(derivatives, dims=(dim, dim))
    stress = gradient + gradient.trans + ng.Trace(gradient) * ng.Id(dim)
    force = []
    for i in range(dim):
        force.append(-sum(stress[i, j].Diff(x[j]) for j in range(dim)))
    return Profiles(ng.CF(tuple(U)), ng.Sym(gradient), stress, ng.CF(tuple(force)))


def compliance(sigma, rho, dim):
    """C⁻¹ σ : ρ."""
    return (ng.InnerProduct(sigma, rho) - ng.Trace(sigma) * ng.Trace(rho) / (2 + dim)) / 2


def mixed_space(mesh, k):
    """The space of (σ, v0, vb)."""
    stresses = ng.MatrixValued(ng.L2(mesh, order=k), symmetric=True)
    velocities = ng.VectorL2(mesh, order=k + 1)
    # The stabiliser compares vb with the projection of v0 on degree k. So the traces get degree
    # k + 1, with top modes that are private to each cell: condensing those makes the projection.
    traces = ng.FacetFESpace(
        mesh, order=k + 1, highest_order_dc=True, hide_highest_order_dc=True, dirichlet=".*"
    )
    return stresses * velocities * ng.VectorValued(ng.Compress(traces))


def step_matrix(space, dt, stabiliser_weight):
    """The matrix of one step of backward Euler, with the cells' unknowns condensed."""
    dim = space.mesh.dim
    (sigma, v0, vb), (rho, w0, wb) = space.TnT()
    n = ng.specialcf.normal(dim)
    coupling = ng.InnerProduct(rho, ng.Grad(v0)) + ng.InnerProduct(sigma, ng.Grad(w0))
    flux = sigma * n + stabiliser_weight * (vb - v0)

    system = ng.BilinearForm(space, condense=True, symmetric=True)
    system += (coupling - (1 / dt + 1) * compliance(sigma, rho, dim)) * ng.dx
    system += ((rho * n) * (vb - v0) + flux * (wb - w0)) * ng.dx(element_boundary=True)
    return system.Assemble()


def solve(space, stabiliser_weight, force, dt, end):
    """Step from rest to the end time, and return the final (σ, v0, vb)."""
    system = step_matrix(space, dt, stabiliser_weight)
    inverse = system.mat.Inverse(space.FreeDofs(coupling=True), inverse="sparsecholesky")

    stresses, velocities, _ = space.components
    sigma, rho = stresses.TnT()
    memory = ng.BilinearForm(-compliance(sigma, rho, space.mesh.dim) / dt * ng.dx).Assemble().mat
    work = force.Compile() * velocities.TestFunction() * ng.dx(bonus_intorder=8)
    load = ng.LinearForm(work).Assemble().vec

    solution = ng.GridFunction(space)
    old_stress = solution.components[0]
    rhs = ng.GridFunction(space)
    stress_rhs, velocity_rhs, trace_rhs = rhs.components
    for time in np.linspace(0, end, round(end / dt) + 1)[1:].tolist():
        stress_rhs.vec.data = memory * old_stress.vec
        velocity_rhs.vec.data = time * math.exp(-time) * load
        trace_rhs.vec[:] = 0

        # Condense, solve for the traces, and recover the cells' unknowns.
        rhs.vec.data += system.harmonic_extension_trans * rhs.vec
        solution.vec.data = inverse * rhs.vec
        solution.vec.data += system.harmonic_extension * solution.vec
        solution.vec.data += system.inner_solve * rhs.vec
    return solution


def errors(row):
    """The three `ERRORS` of the run that a row of the table describes."""
    dim = int(row["dim"])
    k = int(row["k"])
    boxes = int(row["M"])
    dt = float(row["dt"])
    end = float(row["end"])

    mesh = unit_mesh(dim, boxes)
    exact = exact_profiles(row["example"], dim)
    weight = 2 * boxes if row["stabiliser"] == "published" else one_over_diameter(mesh)
    solution = solve(mixed_space(mesh, k), weight, exact.force, dt, end)
    stress, velocity, _ = solution.components

    def squared_norm(field):
        return ng.Integrate(ng.InnerProduct(field, field).Compile(), mesh, order=2 * k + 10)

    def relative_error(computed, expected):
        return math.sqrt(squared_norm(computed - expected) / squared_norm(expected))

    decay = math.exp(-end)
    return (
        relative_error(stress, end * decay * exact.stress),
        relative_error(velocity, decay * exact.velocity),
        relative_error(ng.Sym(ng.Grad(velocity)), decay * exact.strain) * math.sqrt(dt),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--most-M", type=int, default=math.inf, help="skip finer meshes")
    parser.add_argument("--check", action="store_true", help="compare, and leave the file alone")
    options = parser.parse_args()
    ng.SetHeapSize(10**8)

    rows = list(csv.DictReader(TABLE.read_text().splitlines()))
    largest_change = 0.0
    for row in rows:
        if int(row["M"]) > options.most_M:
            continue
        for name, error in zip(ERRORS, errors(row), strict=True):
            stored = float(row[name] or "inf")  # A new row has no errors yet.
            largest_change = max(largest_change, abs(stored / error - 1))
            row[name] = f"{error:.6e}"
        print(*row.values(), sep=",", flush=True)
    print(f"The largest relative change is {largest_change:.1e}")

    if options.check:
        sys.exit(1 if largest_change > LARGEST_ALLOWED_CHANGE else 0)
    lines = [",".join(rows[0])] + [",".join(row.values()) for row in rows]
    TABLE.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
