"""chavs: a Cahn-Hilliard solver. The public interface is `__all__`; see docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import CaseError, ChavsError, SolverError
from .runtime.launcher import abort_on_exceptions
from .runtime.signals import keep_handlers
from .runtime.version import __version__

if TYPE_CHECKING:
    from .case.load import load
    from .commands.check import check
    from .commands.fit import fit
    from .commands.plot import plot
    from .commands.run import run
    from .commands.sweep import sweep
    from .output.notebook import Result

__all__ = ["Result", "__version__", "check", "fit", "load", "plot", "run", "sweep"]
__all__ += ["CaseError", "ChavsError", "SolverError"]
_HOMES = {"load": ".case.load", "Result": ".output.notebook"}
_HOMES |= {name: f".commands.{name}" for name in ("check", "fit", "plot", "run", "sweep")}


def __getattr__(name: str) -> Any:
    """Import on first use, so that a mistake in a case is reported before DOLFINx loads."""
    if name not in _HOMES:
        raise AttributeError(f"module 'chavs' has no attribute '{name}'")
    keep_handlers()  # before MPI starts
    abort_on_exceptions()
    return getattr(import_module(_HOMES[name], __name__), name)
