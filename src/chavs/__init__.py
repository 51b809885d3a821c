"""chavs: a Cahn-Hilliard solver. The public interface is `__all__`; see docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import CaseError, ChavsError, SolverError
from .stopping import keep_handlers

if TYPE_CHECKING:
    from .api import run
    from .case.load import load
    from .output.result import Result
    from .sweeping import sweep

__version__ = "0.1.0"
__all__ = [
    "CaseError",
    "ChavsError",
    "Result",
    "SolverError",
    "__version__",
    "load",
    "run",
    "sweep",
]
_HOMES = {"load": ".case.load", "run": ".api", "Result": ".output.result", "sweep": ".sweeping"}


def __getattr__(name: str) -> Any:
    """Import on first use, so that a mistake in a case is reported before DOLFINx loads."""
    if name not in _HOMES:
        raise AttributeError(f"module 'chavs' has no attribute '{name}'")
    keep_handlers()  # before MPI starts
    return getattr(import_module(_HOMES[name], __name__), name)
