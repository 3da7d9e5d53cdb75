"""How the user's method and PETSc options become the settings of a KSP."""

from __future__ import annotations

from dataclasses import replace

from petsc4py import PETSc
from scipy import sparse

from wg_dolfinx.errors import InputError
from wg_dolfinx.solvers.options import Options, overridden, sparse_direct
from wg_dolfinx.solvers.petsc_system import Method
from wg_dolfinx.solvers.trace.choice import Work, check_method
from wg_dolfinx.solvers.trace.facets import Facets
from wg_dolfinx.solvers.trace.iterative import two_level
from wg_dolfinx.solvers.trace.iterative.coarse import coarse_space
from wg_dolfinx.solvers.trace.iterative.lines import along_lines

_FACTORISATIONS = ("lu", "cholesky", "redundant", "svd", "qr")
_NO_ITERATION = ("preonly", "none")
# Krylov methods that need a symmetric operator and preconditioner.
_SYMMETRIC = ("cg", "pipecg", "groppcg", "fcg", "cr", "pipecr", "minres", "symmlq")
_GMRES: Options = {
    "ksp_type": "gmres",
    # On a slender body, round-off makes the residual jump at a restart. That does no harm.
    "ksp_gmres_breakdown_tolerance": 1e30,
}
_INDEFINITE: dict[str, Options] = {
    # Pivots that are put off need room, which costs nothing until it is used.
    "mumps": {"mat_mumps_icntl_14": 200},
    # It fixes its pivots beforehand, and only those on the diagonal are safe.
    "superlu_dist": {"mat_superlu_dist_rowperm": "NOROWPERM"},
}


def names_factorisation(given: Options) -> bool:
    """Whether the options ask for one of PETSc's sparse factorisations."""
    implied = "lu" if "pc_factor_mat_solver_type" in given else None
    return given.get("pc_type", implied) in _FACTORISATIONS


def method_with(method: str, given: Options) -> str:
    """The method that remains once the options have had their say.

    Only `ksp_type`, `pc_type` and `pc_factor_mat_solver_type` bear on it.

    Raises:
        InputError: If the method is unknown, or the options contradict it or cannot solve.
    """
    check_method(method)
    once = given.get("ksp_type") in _NO_ITERATION
    if names_factorisation(given) or (once and "pc_type" not in given):
        implied = "direct"
    elif once:
        raise InputError(
            f'ksp_type "{given["ksp_type"]}" applies pc_type "{given["pc_type"]}" once, which does '
            'not solve the equations. Leave ksp_type out, or take pc_type "lu" or "cholesky".'
        )
    else:
        implied = "iterative" if "ksp_type" in given or "pc_type" in given else method
    if method not in ("auto", implied):
        raise InputError(
            f'The solver\'s method is "{method}", but its PETSc options ask for the {implied} one. '
            "Leave out the method, or ksp_type and pc_type."
        )
    return implied


def factorisation(given: Options, work: Work, definite: bool) -> Method:
    """A sparse factorisation of a symmetric matrix."""
    defaults = sparse_direct(work.ranks, symmetric=given.get("pc_type") != "lu")
    if given.get("pc_factor_mat_solver_type", "mumps").startswith("superlu"):
        defaults = {**defaults, "pc_type": "lu"}
    options = overridden(defaults, given)
    package = options.get("pc_factor_mat_solver_type", "petsc")
    if not definite:
        options = {**_INDEFINITE.get(package, {}), **options}
    elif package == "mumps" and work.dim == 2 and work.ranks == 1:
        # In 2D, ordering by minimum fill gives factors as small as METIS does, and sooner.
        options = {"mat_mumps_icntl_7": 2, **options}
    return Method(f"sparse {options['pc_type']} ({package})", options, symmetric=definite)


def iteration(given: Options, facets: Facets, definite: bool, saddle: bool, reused: bool) -> Method:
    """A Krylov method. GMRES stands in for CG and its kin where those do not apply.

    Args:
        given: The user's options.
        facets: The traces' layout.
        definite: Whether the matrix of the traces is positive definite.
        saddle: Whether there is a pressure.
        reused: Whether enough solves will come to repay a guess from earlier solutions.
    """
    levels = given.get("pc_type", "mg") == "mg"
    vertices = facets.mesh.geometry.index_map().size_global
    cycle = two_level.options(facets.dim, vertices, facets.most_sides, given)
    options = dict(cycle if levels else two_level.PLAIN_OPTIONS)
    if saddle or not definite:
        # The basis grows only as it is needed. Restarts forget the negative eigenvalues.
        options |= {**_GMRES, "ksp_gmres_restart": 60 if definite else 200}
        if given.get("ksp_type") in _SYMMETRIC:
            given = {**given, "ksp_type": "gmres"}
    if not reused or given.get("ksp_type", options["ksp_type"]) != options["ksp_type"]:
        options.pop("ksp_guess_type", None)
    options |= given
    kind = options["ksp_type"]
    name = f"{kind.upper()} with a P1 coarse space" if levels else f"{kind} with {given['pc_type']}"
    # Half of the matrix is enough, unless the user's own preconditioner or smoother reads it.
    matrix_type = "aij" if not levels else "baij" if "mg_levels_pc_type" in given else "sbaij"
    return Method(name, options, matrix_type, definite, overrides=True)


def with_coarse_space(method: Method, facets: Facets, matrix: sparse.bsr_array) -> Method:
    """An `iteration` that is ready for one use with this matrix. Collective."""
    space = coarse_space(facets, matrix)

    def configure(ksp: PETSc.KSP, local: sparse.bsr_array) -> None:
        lines = along_lines(facets, local) if method.matrix_type == "sbaij" else None
        if method.options["pc_type"] == "mg":
            space.configure(ksp, local, method.symmetric)
        else:
            motions = space.interpolation @ space.low_energy
            two_level.set_near_null_space(ksp.getOperators()[0], space.fine, motions)
        space.coarse.destroy()
        local.data = local.data[:0].copy()  # PETSc has it now, and the set-up needs the room.
        if lines is not None:
            smoothed = facets.distribution.matrix(lines, "baij")
            ksp.getPC().getMGSmoother(1).setOperators(ksp.getOperators()[0], smoothed)
            smoothed.destroy()

    return replace(method, configure=configure)
