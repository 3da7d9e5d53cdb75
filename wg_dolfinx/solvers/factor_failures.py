"""Why a sparse factorisation has failed, and the cure where MUMPS only lacks workspace.

MUMPS estimates its *workspace* from the pattern of the matrix, and adds a *margin*. Pivoting can
need more than that, however much memory the machine has. It is then enough to factor again with a
wider margin. Other failures get an error that names their cause. A singular matrix is left to the
caller, who knows what may have made it so.

A factorisation is one of PETSc's preconditioners, a `PC`. It may lie inside another, as the coarse
solve does in multigrid. A failed one does not raise: it only notes a *failed reason*.
"""

from __future__ import annotations

import re

from petsc4py import PETSc

from wg_dolfinx.errors import OutOfMemoryError, SolveError, is_out_of_memory
from wg_dolfinx.solvers.options import applied

_Reason = PETSc.PC.FailedReason

# The values of INFOG(1), in which MUMPS reports a failure on all of its ranks.
_SHORT_OF_WORKSPACE = {-8, -9, -11, -12, -14, -15, -17, -20}
_ALLOCATION_REFUSED = {-5, -7, -13}
_OVER_THE_LIMIT = -19
_SINGULAR = {-6, -10, -40}  # The last is for a matrix that was wrongly said to be definite.
# The numbers of two of its settings, ICNTL.
_MARGIN = 14  # In per cent of the estimate.
_LIMIT = 23  # In megabytes on each rank. It takes the margin's place, unless it is 0.
# The margins to try in turn. They grow fast, since each try costs a factorisation, while workspace
# that stays unused costs nothing.
_WIDER_MARGINS = (100, 400, 1600, 6400)

_HOW_TO_SAVE_MEMORY = (
    "Run on more memory or more machines, or take an iterative solver, a coarser mesh or a lower "
    "degree."
)
_HOW_TO_SAVE_COARSE_MEMORY = (
    'Run on more memory or more machines, or set mg_coarse_pc_type to "gamg" in petsc_options.'
)


def set_up(pc: PETSc.PC) -> None:
    """Set a preconditioner up for its matrix as that is now, with enough workspace. Collective."""
    if _mumps_code(pc):
        _forget_factors(pc)  # They are left from a failure with earlier values.
    pc.setUp()
    pc.setUpOnBlocks()  # The solvers of the blocks would else be set up at the first solve.
    _widen_workspaces(pc)


def explain(pc: PETSc.PC, solver: str) -> SolveError | None:
    """The error for this rank's failed factorisation, if there is one and it is not singular.

    Args:
        pc: The factorisation, or a preconditioner that has it inside.
        solver: What the error calls the solver.
    """
    if code := _mumps_code(pc):
        limit = pc.getFactorMatrix().getMumpsIcntl(_LIMIT)
        return _explain_code(code, solver, pc.getOptionsPrefix() or "", limit)
    if pc.getFailedReason() == _Reason.FACTOR_OUTMEMORY:
        return out_of_memory(solver)

    for inner in _failed_parts(pc):
        if error := explain(inner, solver):
            return error
    return None


def explain_raised(error: PETSc.Error, solver: str) -> SolveError | None:
    """As `explain`, for a failure that PETSc has raised."""
    if is_out_of_memory(error):
        return out_of_memory(solver)
    # PETSc has one code for all errors of other libraries, so only the text has that of MUMPS.
    found = re.search(r"INFOG\(1\)=(-\d+)", str(error))
    return _explain_code(int(found[1]), solver) if found else None


def out_of_memory(solver: str) -> OutOfMemoryError:
    """The error for a solver that was refused memory."""
    return OutOfMemoryError(f"The linear solve ({solver}) ran out of memory. {_HOW_TO_SAVE_MEMORY}")


def _explain_code(code: int, solver: str, prefix: str = "", limit: int = 0) -> SolveError | None:
    """The error for a value of INFOG(1). `prefix` and `limit` are those of the factorisation."""
    if code in _SINGULAR:
        return None

    is_coarse = prefix.endswith("mg_coarse_")
    option = "mg_coarse_mat_mumps_icntl" if is_coarse else "mat_mumps_icntl"
    failed = f"The linear solve ({solver}) failed with MUMPS's error {code}"

    if code == _OVER_THE_LIMIT or (code in _SHORT_OF_WORKSPACE and limit):
        return OutOfMemoryError(
            f"{failed}: it ran out of the memory that the option {option}_{_LIMIT} allows. "
            "Raise that limit, or leave it out."
        )
    if code in _SHORT_OF_WORKSPACE:
        return OutOfMemoryError(
            f"{failed}: it ran out of the memory that it had set aside. Raise its margin, which is "
            f"{option}_{_MARGIN} in petsc_options, in per cent."
        )
    if code in _ALLOCATION_REFUSED:
        advice = _HOW_TO_SAVE_COARSE_MEMORY if is_coarse else _HOW_TO_SAVE_MEMORY
        return OutOfMemoryError(f"{failed}: it ran out of memory. {advice}")
    return SolveError(
        f"{failed}, which its manual explains under INFOG(1). Check any options for MUMPS, or "
        "choose another solver in petsc_options."
    )


def _widen_workspaces(pc: PETSc.PC) -> None:
    """Factor again whatever in a preconditioner has failed for lack of workspace."""
    for margin in _WIDER_MARGINS:
        if _may_be_cured_by(margin, pc):
            _forget_factors(pc)
            option = {f"mat_mumps_icntl_{_MARGIN}": margin}
            with applied(pc.getOptionsPrefix() or "", option, override=True):
                pc.setUp()

    failed_parts = _failed_parts(pc)
    for inner in failed_parts:
        _widen_workspaces(inner)
    if failed_parts and not _failed_parts(pc):
        pc.setFailedReason(_Reason.NOERROR)


def _may_be_cured_by(margin: int, pc: PETSc.PC) -> bool:
    if _mumps_code(pc) not in _SHORT_OF_WORKSPACE:
        return False
    factors = pc.getFactorMatrix()
    return factors.getMumpsIcntl(_MARGIN) < margin and not factors.getMumpsIcntl(_LIMIT)


def _forget_factors(pc: PETSc.PC) -> None:
    """Make the next set-up start afresh. PETSc never runs MUMPS again on factors that failed."""
    operators = pc.getOperators()
    pc.reset()
    pc.setOperators(*operators)
    pc.setFailedReason(_Reason.NOERROR)


def _mumps_code(pc: PETSc.PC) -> int:
    """INFOG(1) if this is a factorisation by MUMPS that has failed, and else 0."""
    has_failed = pc.getType() in ("lu", "cholesky") and pc.getFailedReason() > 0
    if not has_failed or pc.getFactorSolverType() != "mumps":
        return 0
    return min(pc.getFactorMatrix().getMumpsInfog(1), 0)  # A positive value is only a warning.


def _failed_parts(pc: PETSc.PC) -> list[PETSc.PC]:
    """This rank's preconditioners within `pc` that have failed. `pc` must have been set up."""
    match pc.getType():
        case "mg" | "gamg":
            solvers = [pc.getMGCoarseSolve()]
        case "bjacobi":
            solvers = pc.getBJacobiSubKSP()
        case "asm":
            solvers = pc.getASMSubKSP()
        case "fieldsplit":
            solvers = pc.getFieldSplitSubKSP()
        case _:
            solvers = []
    parts = [solver.getPC() for solver in solvers]
    return [part for part in parts if part.getFailedReason()]
