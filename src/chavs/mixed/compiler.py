"""Form compilation that a killed run cannot block."""

import fcntl
import os
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from dolfinx import fem

from ..errors import SolverError
from ..runtime import timing
from ..runtime.ranks import Ranks


def _claim(stack: ExitStack) -> Path:
    """Lock the cache, and clear the marks that FFCx leaves when it is killed while compiling."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "chavs"
    try:
        cache.mkdir(parents=True, exist_ok=True)
        lock = stack.enter_context((cache / "lock").open("w"))
    except OSError:
        return Path(stack.enter_context(tempfile.TemporaryDirectory()))
    with suppress(OSError):  # some network file systems have no locks
        fcntl.flock(lock, fcntl.LOCK_EX)
    for source in cache.glob("libffcx_*.c"):
        if not source.with_suffix(".c.cached").exists():
            source.unlink()
    return cache


@timing.phase("form compilation")
def compile_form(ranks: Ranks, form: Any) -> Any:
    with ExitStack() as stack:
        cache = ranks.on_root(lambda: _claim(stack))
        compiled = None
        reason = ""
        try:
            compiled = fem.form(form, jit_options={"cache_dir": cache})
        except Exception as error:  # cffi has many kinds
            reason = str(error).strip().split("\n")[-1][:200]
        if ranks.anywhere(compiled is None):
            cure = "put the environment's C compiler on PATH"
            raise SolverError(f"could not compile a form in {cache} ({reason}); {cure}")
        return compiled
