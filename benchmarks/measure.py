"""Timing whole commands, each on one core."""

import compileall
import io
import json
import os
import subprocess
import sys
import tarfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
OUT = ROOT / "results" / "benchmark"
RELEASE = "4472cbe"


@dataclass
class Cost:
    seconds: float
    megabytes: float
    finished: bool


def timed(command, cap=None, variables=None):
    """Wall time from the command to its exit, and its peak resident memory."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
    began = time.perf_counter()
    process = subprocess.Popen(
        map(str, command), env=os.environ | threads | (variables or {}), stdout=subprocess.DEVNULL
    )
    timer = threading.Timer(cap or 1e6, process.kill)
    timer.daemon = True
    timer.start()
    _, status, usage = os.wait4(process.pid, 0)
    timer.cancel()
    return Cost(time.perf_counter() - began, usage.ru_maxrss / 1024, status == 0)


def run_chavs(example, name, settings=None, ranks=1, variables=None):
    """Run a bundled case, with further `variables`. Returns its cost and its output directory."""
    launcher = [Path(sys.executable).with_name("mpirun"), "-n", ranks] * (ranks > 1)
    command = [*launcher, sys.executable, "-m", "chavs", "run", ROOT / f"configs/{example}.yaml"]
    for key, value in (settings or {}).items():
        command += ["--set", f"{key}={json.dumps(value)}"]
    cost = timed([*command, "--output", OUT / name, "--overwrite"], None, variables)
    if not cost.finished:
        sys.exit(f"error: the run '{name}' failed")
    return cost, OUT / name


def earlier_release():
    """Return the variables under which Python runs the RELEASE, which has no compiled kernels."""
    if not (folder := OUT / RELEASE).exists():
        archive = subprocess.check_output(["git", "archive", RELEASE, "src"], cwd=ROOT)
        tarfile.open(fileobj=io.BytesIO(archive)).extractall(folder, filter="data")
        compileall.compile_dir(folder, quiet=1)
    return {"PYTHONPATH": str(folder / "src")}


def publish(name, header, rows):
    """Print a Markdown table, and keep it."""
    lines = [header, ["---"] * len(header), *rows]
    text = "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)
    (OUT / f"{name}.md").write_text(text)
    print(text, flush=True)
