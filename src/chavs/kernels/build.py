"""Compiling module.c, once for each kind of processor, and loading it from the cache."""

import fcntl
import hashlib
import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType

HERE = Path(__file__).parent
FLAGS = ["-O2", "-march=native", "-ffp-contract=fast", "-fno-math-errno", "-fPIC", "-shared"]
FLAGS += ["-undefined", "dynamic_lookup"] * (sys.platform == "darwin")
PATIENCE = 0.5  # seconds for which a run waits for the compiler, before it goes on with NumPy
# The compiler yields to a run, and outlives a short one. Its output is renamed when it is whole.
SCRIPT = 'out=$1; shift; nice "$@" -o "$out.$$" && mv -f "$out.$$" "$out"; rm -f "$out.$$"'


def _processor() -> str:
    """List the processor's instruction sets, or else name this machine."""
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return platform.node()


def _compiler() -> list[str]:
    """Return $CC, or else the compiler beside Python, or else that on the path."""
    beside = shutil.which("cc", path=Path(sys.executable).parent)
    return shlex.split(os.environ.get("CC", "")) or [beside or "cc"]


def library_path() -> Path:
    """Return where the cache keeps the module of these sources for this processor."""
    sources = [path.read_bytes() for path in sorted(HERE.glob("*.[ch]"))]
    key = repr([sources, FLAGS, platform.machine(), _processor(), sys.implementation.cache_tag])
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    return home / "chavs" / f"kernels-{hashlib.sha256(key.encode()).hexdigest()[:20]}.so"


class Build:
    """Finds the module, or has it compiled in the background. `failure` says why there is none.

    Whoever holds the lock beside the module is compiling it, and the others wait for that.
    """

    def __init__(self) -> None:
        self.module: ModuleType | None = None
        self.failure = ""
        self._path = library_path()
        self._deadline: float | None = None
        self._compiler: subprocess.Popen[bytes] | None = None
        if os.environ.get("CHAVS_KERNELS", "").lower() == "numpy":
            self.failure = "CHAVS_KERNELS asks for that"
        else:
            self._advance()

    def _advance(self) -> None:
        """Load the module if it is there, and else see to it that somebody compiles it."""
        ended = self._compiler and self._compiler.poll() is not None
        try:
            if self._load():
                return
            if ended:
                self.failure = f"the C compiler failed; see {self._path.with_suffix('.log')}"
            elif not self._compiler:
                self._compile()
        except OSError:
            self.failure = f"{self._path.parent} cannot be written; set XDG_CACHE_HOME"

    def _load(self) -> bool:
        spec = importlib.util.spec_from_file_location("chavs_kernels", self._path)
        if spec and self._path.exists():
            try:
                self.module = importlib.util.module_from_spec(spec)
            except ImportError:
                self._path.unlink(missing_ok=True)
        return bool(self.module)

    def _compile(self) -> None:
        command = _compiler()
        if not shutil.which(command[0]):
            self.failure = f"the C compiler '{command[0]}' is missing; set CC"
            return
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with open(self._path.with_suffix(".log"), "ab") as log:
            try:
                fcntl.flock(log, fcntl.LOCK_EX | fcntl.LOCK_NB)  # the compiler inherits it
            except BlockingIOError:
                return
            except OSError:  # a file system without locks; compiling twice does no harm
                pass
            if self._path.exists():
                return
            log.truncate(0)
            command += [*FLAGS, f"-I{sysconfig.get_path('include')}", str(HERE / "module.c")]
            self._compiler = subprocess.Popen(
                ["/bin/sh", "-c", SCRIPT, "sh", self._path, *command],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def wait(self, seconds: float) -> ModuleType | None:
        """Return the module, if it is ready within so long after the first call."""
        self._deadline = self._deadline or time.monotonic() + seconds
        while not (self.module or self.failure):
            self._advance()
            if time.monotonic() > self._deadline:
                break
            time.sleep(0.005)
        return self.module


start = cache(Build)  # returns the one build of this process, which its first call begins


def compiled() -> ModuleType | None:
    """Return the compiled kernels, or None where NumPy has to do their work."""
    build = start()
    return build.module or (None if build.failure else build.wait(PATIENCE))


def describe() -> str:
    """Say which kernels are in use, for summary.json."""
    if module := start().module:
        return f"compiled, with vectors of {8 * module.VECTOR_BYTES} bits"
    return f"NumPy, since {start().failure or 'the C compiler had not finished'}"
