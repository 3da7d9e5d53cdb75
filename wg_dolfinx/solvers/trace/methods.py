"""How the user's method and PETSc options become the settings of PETSc's linear solver, the KSP.

The user's *method* is a word: "auto", "direct" or "iterative". The options that the user has
`given` can imply one too, and `method_with` reconciles the two.

`factorisation` and `iteration` then put the given options on top of the defaults. They return the
KSP's *settings*, a record of the class `Method`. Its `symmetric` means positive definite too.

The system's unknowns are the *traces*: the displacements on the facets, after each cell's inner
unknowns have been eliminated. Their matrix is always symmetric.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from petsc4py import PETSc
from scipy import sparse

from wg_dolfinx.errors import InputError
from wg_dolfinx.solvers.options import Options, overridden, sparse_direct
from wg_dolfinx.solvers.petsc_system import Method
from wg_dolfinx.solvers.trace.choice import check_method
from wg_dolfinx.solvers.trace.facets import Facets
from wg_dolfinx.solvers.trace.iterative import two_level
from wg_dolfinx.solvers.trace.iterative.coarse import coarse_space
from wg_dolfinx.solvers.trace.iterative.lines import along_lines
from wg_dolfinx.solvers.trace.work import Work

# The values of pc_type that solve exactly.
_FACTORISATIONS = ("lu", "cholesky", "redundant", "svd", "qr")
# The values of ksp_type that apply the preconditioner once.
_NO_ITERATION = ("preonly", "none")
# The values of ksp_type that need a symmetric operator and preconditioner.
_SYMMETRIC_KRYLOV = ("cg", "pipecg", "groppcg", "fcg", "cr", "pipecr", "minres", "symmlq")

# The defaults with a preconditioner of the user's own.
_PLAIN_CG: Options = {"ksp_type": "cg", "ksp_rtol": 1e-10}
_GMRES: Options = {
    "ksp_type": "gmres",
    # On a slender body, round-off makes the residual jump at a restart. That does no harm.
    "ksp_gmres_breakdown_tolerance": 1e30,
}
# The iterations after which GMRES restarts. Its basis takes memory only as it grows.
_RESTART = 60
# At a restart GMRES loses what it has learnt of negative eigenvalues. So it restarts later if the
# traces' own matrix may have any. The pressures of a saddle point do not count for this.
_INDEFINITE_RESTART = 200

# What each package needs to factor an indefinite matrix.
_INDEFINITE: dict[str, Options] = {
    # Allow 200% more workspace, for the pivots that MUMPS puts off. It costs nothing until used.
    "mumps": {"mat_mumps_icntl_14": 200},
    # SuperLU_DIST fixes its pivots beforehand, and only those on the diagonal are safe.
    "superlu_dist": {"mat_superlu_dist_rowperm": "NOROWPERM"},
}
# In 2D, MUMPS's ordering by minimum fill gives factors as small as METIS does, and sooner.
_MINIMUM_FILL: Options = {"mat_mumps_icntl_7": 2}


def names_factorisation(given: Options) -> bool:
    """Whether the user's options ask for one of PETSc's sparse factorisations."""
    if "pc_type" in given:
        return given["pc_type"] in _FACTORISATIONS
    return "pc_factor_mat_solver_type" in given


def method_with(method: str, given: Options) -> str:
    """The method that the user's options imply, or else `method`.

    Raises:
        InputError: If the method is unknown, or the options contradict it or cannot solve.
    """
    check_method(method)
    implied = _implied_method(given)
    if implied is None:
        return method

    if method not in ("auto", implied):
        raise InputError(
            f'The solver\'s method is "{method}", but its PETSc options ask for the {implied} one. '
            "Leave out the method, or ksp_type and pc_type."
        )
    return implied


def _implied_method(given: Options) -> str | None:
    """The method that the options ask for, or `None` if they only tune a solver."""
    if names_factorisation(given):
        return "direct"

    if given.get("ksp_type") in _NO_ITERATION:
        if "pc_type" not in given:
            return "direct"
        raise InputError(
            f'ksp_type "{given["ksp_type"]}" applies pc_type "{given["pc_type"]}" once, which does '
            'not solve the equations. Leave ksp_type out, or take pc_type "lu" or "cholesky".'
        )

    if "ksp_type" in given or "pc_type" in given:
        return "iterative"
    return None


def factorisation(given: Options, work: Work, definite: bool) -> Method:
    """A sparse factorisation of a symmetric matrix.

    Args:
        given: The user's options.
        work: Gives the mesh's dimension and the number of ranks.
        definite: Whether the matrix is known to be positive definite.
    """
    # The default is MUMPS, by Cholesky unless the user names LU. Without MUMPS it is another LU.
    defaults = sparse_direct(work.ranks, symmetric=given.get("pc_type") != "lu")
    if given.get("pc_factor_mat_solver_type", "").startswith("superlu"):
        defaults = {**defaults, "pc_type": "lu"}  # SuperLU has no Cholesky factorisation.
    options = overridden(defaults, given)  # Another pc_type of the user's drops the defaults.

    package = options.get("pc_factor_mat_solver_type", "petsc")
    # The package's tuning goes underneath, so that the user's options still win.
    if not definite:
        options = {**_INDEFINITE.get(package, {}), **options}
    elif package == "mumps" and work.dim == 2 and work.ranks == 1:
        options = {**_MINIMUM_FILL, **options}

    return Method(f"sparse {options['pc_type']} ({package})", options, symmetric=definite)


def iteration(given: Options, facets: Facets, definite: bool, saddle: bool, reused: bool) -> Method:
    """A Krylov method, which `with_coarse_space` must complete for each matrix.

    The default is CG, preconditioned on *two levels*: by a smoother on the facets, and by a solve
    in a coarse space of linear displacements. The user's options win, with one exception: if the
    system is a saddle point or may be indefinite, GMRES replaces any of `_SYMMETRIC_KRYLOV`.

    Args:
        given: The user's options.
        facets: The facets, whose unknowns are the traces.
        definite: Whether the matrix of the traces is known to be positive definite.
        saddle: Whether the cells' pressures are unknowns too, as for a nearly incompressible
            material. The whole system is then an indefinite saddle point, even if `definite`.
        reused: Whether enough solves will come to repay a guess from earlier solutions.
    """
    # The two levels are built as PETSc's multigrid, "mg".
    is_two_level = given.get("pc_type", "mg") == "mg"
    options = dict(two_level.default_options(facets, given) if is_two_level else _PLAIN_CG)

    if saddle or not definite:
        options |= _GMRES
        options["ksp_gmres_restart"] = _RESTART if definite else _INDEFINITE_RESTART
        if given.get("ksp_type") in _SYMMETRIC_KRYLOV:
            given = {**given, "ksp_type": "gmres"}

    # The two-level defaults have a "ksp_guess_type", which starts each solve from a combination of
    # earlier solutions. It is kept only if there will be enough, and with the default ksp_type.
    default_krylov = options["ksp_type"]
    has_default_krylov = given.get("ksp_type", default_krylov) == default_krylov
    if not (reused and has_default_krylov):
        options.pop("ksp_guess_type", None)
    options |= given

    if is_two_level:
        name = f"{options['ksp_type'].upper()} with a P1 coarse space"
        # The upper triangle ("sbaij") is enough, unless a smoother of the user's own reads the
        # matrix. That gets all the blocks ("baij").
        matrix_type = "baij" if "mg_levels_pc_type" in given else "sbaij"
    else:
        name = f"{options['ksp_type']} with {given['pc_type']}"
        matrix_type = "aij"

    # PETSc's global database of options would normally win over a `Method`, and a CG named there
    # would come back in place of GMRES. `given` has the database already, so it can be overridden.
    return Method(name, options, matrix_type, symmetric=definite, overrides=True)


def alternatives(given: Options, facets: Facets, work: Work) -> Iterator[Options]:
    """All the options of each kind of KSP that the given ones may be meant for."""
    yield factorisation(given, work, definite=True).options
    for saddle in (False, True):
        yield iteration(given, facets, definite=True, saddle=saddle, reused=True).options


def with_coarse_space(settings: Method, facets: Facets, matrix: sparse.bsr_array) -> Method:
    """Complete the result of `iteration` with the coarse space of one matrix. Collective.

    The result's `configure` is called later, with the KSP and this rank's matrix. It can set up
    only one KSP, since it frees the coarse space. A preconditioner of the user's own needs that
    space too, for its rigid motions.
    """
    space = coarse_space(facets, matrix)
    return replace(settings, configure=partial(_set_up_preconditioner, settings, facets, space))


def _set_up_preconditioner(
    settings: Method,
    facets: Facets,
    space: two_level.CoarseSpace,
    ksp: PETSc.KSP,
    local_matrix: sparse.bsr_array,
) -> None:
    """Give a KSP the parts of its preconditioner that options cannot express. Collective.

    Args:
        settings: The result of `iteration`.
        facets: The facets.
        space: The coarse space. Its PETSc objects are freed here.
        ksp: The KSP, which has its matrix already.
        local_matrix: This rank's share of that matrix. Its values are freed here.
    """
    operator, _ = ksp.getOperators()

    # The default smoother inverts only `lines`: the matrix's blocks within chains of strongly
    # coupled facets. They are copied now, before the values are freed. The matrix type tells
    # whether that smoother is in use, since `iteration` chooses "sbaij" in no other case.
    has_default_smoother = settings.matrix_type == "sbaij"
    lines = along_lines(facets, local_matrix) if has_default_smoother else None

    if settings.options["pc_type"] == "mg":
        # This creates the two levels, and so must come before the smoother is changed below.
        space.configure(ksp, local_matrix, definite=settings.symmetric)
    else:
        # The user's preconditioner may be algebraic multigrid, which needs the rigid motions.
        # `interpolation` takes them from the coarse unknowns to the traces, and `space.fine` tells
        # where this rank's traces lie in PETSc's vectors.
        motions = space.interpolation @ space.rigid_motions  # (trace unknown, motion)
        two_level.set_near_null_space(operator, space.fine, motions)

    # PETSc has its own copies by now, and the rest of the set-up needs the memory.
    space.coarse.destroy()  # The PETSc objects that number the coarse unknowns.
    _free_values(local_matrix)

    if lines is not None:
        # The smoother takes its residuals with the whole matrix, but inverts only the lines.
        inverted_by_smoother = facets.distribution.matrix(lines, "baij")
        smoother = ksp.getPC().getMGSmoother(two_level.FINE_LEVEL)
        smoother.setOperators(operator, inverted_by_smoother)
        inverted_by_smoother.destroy()


def _free_values(matrix: sparse.bsr_array) -> None:
    """Free the values of a matrix that others still hold. It is of no use afterwards."""
    matrix.data = matrix.data[:0].copy()  # A view would keep the old values alive.
