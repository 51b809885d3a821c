"""PETSc options: ours for each kind of system, and the user's, which take precedence."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ..case.schema import Case
from ..errors import CaseError
from ..runtime.ranks import Ranks

_MUMPS = {"ksp_type": "preonly", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 50}
_BOOMER = {
    "pc_type": "hypre",
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": 4,
    "pc_hypre_boomeramg_strong_threshold": 0.4,
    "pc_hypre_boomeramg_relax_type_down": "l1-Gauss-Seidel",
    "pc_hypre_boomeramg_relax_type_up": "backward-l1-Gauss-Seidel",
}
_CG = {"ksp_type": "cg", "ksp_norm_type": "natural", "ksp_atol": 1e-300, "ksp_max_it": 2000}
METHODS: dict[str, Mapping[str, Any]] = {
    # For definite and quasi-definite matrices, which need neither pivoting nor scaling.
    "cholesky": {**_MUMPS, "pc_type": "cholesky", "mat_mumps_icntl_8": 0, "mat_mumps_icntl_13": 1},
    # Pivots are delayed only when they are all but zero, which keeps the analysis valid.
    "lu": {**_MUMPS, "pc_type": "lu", "mat_mumps_cntl_1": 1e-7},
    "symmetric": {**_MUMPS, "pc_type": "cholesky", "mat_mumps_cntl_1": 1e-7},
    "saddle": {**_MUMPS, "pc_type": "cholesky", "mat_mumps_icntl_14": 300},
    "jacobi": {**_CG, "pc_type": "jacobi", "ksp_rtol": 1e-14},
    "multigrid": {**_CG, **_BOOMER},
    "cycle": {"ksp_type": "preonly", **_BOOMER},
}
ITERATIVE = ("jacobi", "multigrid", "cycle")
_GMRES = {"ksp_type": "gmres", "ksp_rtol": 1e-12, "ksp_atol": 1e-300, "ksp_gmres_restart": 200}
_CHOICES = ("ksp_type", "pc_type", "pc_factor_mat_solver_type")


def chosen_solvers(case: Case) -> list[str]:
    """List the user's options that choose a solver."""
    names = [*case.solver.petsc, *os.environ.get("PETSC_OPTIONS", "").split()]
    return [name.lstrip("-") for name in names if name.endswith(_CHOICES)]


def options_of(method: str, name: str) -> tuple[dict[str, Any], bool]:
    """Return our options for a system, and whether the user leaves its solver to us.

    A solver of the user's must reach the same answer.
    """
    from petsc4py import PETSc

    options = dict(METHODS[method])
    given = PETSc.Options(f"{name}_")
    if not any(key in given for key in _CHOICES):
        return options, True
    options.pop("ksp_norm_type", None)
    kind = given.getString("pc_type", options["pc_type"])
    if kind in ("lu", "cholesky"):
        return options | {"pc_factor_mat_solver_type": "mumps"}, False
    options.pop("pc_factor_mat_solver_type", None)
    if method != "cycle" and given.getString("ksp_type", "") in ("preonly", "none"):
        raise CaseError(
            f"solver.petsc: {name}_ksp_type: one application of '{kind}' does not solve that"
            " system; remove this option, or choose lu"
        )
    return options | ({} if method in ITERATIVE else _GMRES), False


@contextmanager
def petsc_options(values: Mapping[str, Any], prefix: str = "") -> Iterator[None]:
    """Set those options that the user has not, for a while."""
    from petsc4py import PETSc

    options = PETSc.Options(prefix or None)
    added = [name for name in values if name not in options]
    for name in added:
        options[name] = values[name]
    try:
        yield
    finally:
        for name in added:
            del options[name]


_REFUSALS = (56, 62, 63, 65, 75, 83, 86, 92)  # PETSc's codes: unsupported, bad or missing


def _refusal(case: Case, error: Exception) -> CaseError:
    reason = re.sub(r"^\[\d+\] ", "", str(error).strip().split("\n")[-1])
    reason = re.sub(r"See https?://\S+ for possible .*", "", reason) or "a bad name or value"
    if case.solver.petsc:
        return case.error(("solver", "petsc"), f"PETSc refuses them: {reason}")
    return CaseError(f"PETSC_OPTIONS: PETSc refuses them: {reason}; mend or unset that variable")


@contextmanager
def user_options(case: Case, ranks: Ranks) -> Iterator[Callable[[], Iterator[str]]]:
    """Apply `solver.petsc`. Gives a function that lists warnings on options that nothing read."""
    values = {name.lstrip("-"): value for name, value in case.solver.petsc.items()}
    inherited = set(os.environ.get("PETSC_OPTIONS", "").split()) - {"-no_signal_handler"}
    if not values and not inherited:  # runs on boxes start sooner without PETSc
        yield lambda: iter(())
        return
    try:
        from petsc4py import PETSc
    except RuntimeError:
        raise CaseError("PETSC_OPTIONS: PETSc cannot start with them; mend or unset them") from None

    def unused() -> Iterator[str]:
        for name in values:
            if name != "log_view" and not PETSc.Options().used(name):
                yield f"solver.petsc.{name} was never used; check its spelling and its prefix."

    if "log_view" in values:
        PETSc.Log.begin()
    try:
        with petsc_options(values):
            yield unused
        if "log_view" in values:
            name = [*str(values["log_view"] or "").split(":"), ""][1]  # as in ascii:FILE or :FILE
            # On the run's own ranks, since those of a sweep's other runs are elsewhere.
            viewer = PETSc.Viewer().createASCII(name or "stdout", comm=ranks.comm)
            PETSc.Log.view(viewer)
            viewer.destroy()
    except PETSc.Error as error:
        if error.ierr not in _REFUSALS:
            raise
        raise _refusal(case, error) from None
