"""Build environment.yml in a folder, with a conda tool if there is one and py-rattler if not.

Usage: python3 tools/make_env.py PREFIX. It needs nothing but Python 3.8 or later, with pip or venv.
"""

import asyncio
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import List

SPECIFICATION = Path(__file__).resolve().parents[1] / "environment.yml"


def requirements() -> List[str]:
    lines = SPECIFICATION.read_text().split("dependencies:")[1].splitlines()
    return [line.strip()[2:] for line in lines if line.strip().startswith("- ")]


def with_conda(tool: str, prefix: Path) -> None:
    channels = ["--override-channels", "--channel", "conda-forge"]
    command = [tool, "create", "--yes", "--quiet", "--prefix", str(prefix), *channels]
    subprocess.run(command + requirements(), check=True)


def with_rattler(prefix: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        python = sys.executable
        if subprocess.run([python, "-m", "pip", "--version"], capture_output=True).returncode:
            if subprocess.run([python, "-m", "venv", f"{folder}/venv"]).returncode:
                sys.exit("error: this Python has neither pip nor venv; install one, or micromamba")
            python = f"{folder}/venv/bin/python"
        install = [python, "-m", "pip", "install", "--quiet", "--target", f"{folder}/site"]
        subprocess.run([*install, "py-rattler>=0.9,<1"], check=True)
        environment = {**os.environ, "PYTHONPATH": f"{folder}/site"}
        subprocess.run([python, __file__, str(prefix), "--rattler"], env=environment, check=True)


async def rattler_install(prefix: Path) -> None:
    import rattler

    machine = rattler.VirtualPackage.detect()
    records = await rattler.solve(["conda-forge"], requirements(), virtual_packages=machine)
    await rattler.install(records, prefix, show_progress=sys.stdout.isatty())


def main() -> None:
    prefix = Path(sys.argv[1]).resolve()
    if "--rattler" in sys.argv:
        asyncio.run(rattler_install(prefix))
        sys.stdout.flush()
        os._exit(0)  # py-rattler's threads can crash an orderly exit
    if (prefix / "conda-meta").is_dir():
        shutil.rmtree(prefix)
    tool = next(filter(None, map(shutil.which, ("micromamba", "mamba", "conda"))), None)
    print(
        f"Building the environment in {prefix} with {tool or 'py-rattler'} (3 GB) ...", flush=True
    )
    try:
        with_conda(tool, prefix) if tool else with_rattler(prefix)
    except subprocess.CalledProcessError:
        sys.exit("error: the environment was not built; see the message above, and try again")


if __name__ == "__main__":
    main()
