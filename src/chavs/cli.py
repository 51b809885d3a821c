"""The command line: arguments and exit status."""

import argparse
import gc
import json
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from .errors import CaseError, ChavsError, Stopped
from .kernels import build
from .runtime import launcher, process, signals
from .runtime.version import __version__

if TYPE_CHECKING:
    from .case.document import Document
    from .case.schema import Case


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "chavs",
        description="Solve the Cahn-Hilliard equation, with an estimate of the error.",
        epilog="To begin: chavs example quickstart > case.yaml && chavs run",
    )
    parser.add_argument("--version", action="version", version=f"chavs {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    run = command("run", "solve a case")
    check = command("check", "validate a case and print its size, without solving")
    fit = command("fit", "estimate parameters from measurements")
    sweep = command("sweep", "solve a case for every combination of some values")
    one = "override one key"
    for sub in (run, check, fit, sweep):
        sub.add_argument("case", nargs="?", default="case.yaml", help="default: case.yaml")
        sub.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help=one)
    for sub in (run, fit, sweep):
        sub.add_argument("--output", metavar="DIR", help="where the results go")
        sub.add_argument("--ignore-memory", action="store_true", help="start though it may not fit")
    for sub in (run, fit):
        sub.add_argument("--overwrite", action="store_true", help="do not keep earlier results")
    many = "KEY=VALUE,VALUE,..."
    sweep.add_argument("--over", action="append", required=True, metavar=many, help="a key to vary")
    plot = command("plot", "draw a field or a column of a run or a sweep")
    plot.add_argument("directory")
    plot.add_argument("what", help="a field, a formula, or columns such as length or mass,produced")
    plot.add_argument("--time", type=float, metavar="T", help="of a field; by default the last")
    plot.add_argument("--log", action="store_true", help="logarithmic axes, or colours")
    plot.add_argument("--against", metavar="COLUMN", help="in place of time; or a key of a sweep")
    ends = {"nargs": 2, "type": float, "metavar": ("LOW", "HIGH")}
    plot.add_argument("--range", help="of the colours, or of the vertical axis", **ends)  # type: ignore[arg-type]
    plot.add_argument("--cmap", metavar="NAME", help="one of Matplotlib's colour maps")
    plot.add_argument("--contour", metavar="[FIELD=]LEVELS", help="lines at these values")
    plot.add_argument("--arrows", metavar="FIELD|X,Y", help="a field's gradient, or a vector")
    plot.add_argument("--map", action="store_true", help="a sweep's column over its two keys")
    plot.add_argument("--dpi", type=int, help="dots per inch; by default 300")
    plot.add_argument("--output", metavar="FILE", help=".png, .pdf, .svg or .gif")
    run.add_argument("--resume", action="store_true", help="go on from the last checkpoint")
    command("example", "list the bundled cases, or print one").add_argument("name", nargs="?")
    command("report", "draw a run's report again").add_argument("directory")
    command("schema", "print the JSON Schema of case files, for editors")
    return parser


def _document(args: argparse.Namespace) -> "Document":
    """Read the case file. Of several ranks only the first does, as the others may not see it."""
    from .case.document import read_setting
    from .case.load import read

    job = partial(read, args.case, dict(map(read_setting, args.set)))
    if launcher.rank() is None:  # a mistake is then told before MPI starts
        return job()
    from .runtime.ranks import world

    return world().on_root(job)


def _case(args: argparse.Namespace) -> "Case":
    """Read and check the case. All ranks must see the files that it names."""
    from .case.load import validate

    job = partial(validate, _document(args))
    if launcher.rank() is None:
        return job()
    from .runtime.ranks import world

    world().on_root(lambda: bool(job()))
    try:
        return world().on_each(job)
    except CaseError as error:
        cure = "only some ranks see this file; put it on a file system that all of them share"
        raise CaseError(f"{error}\n{cure}") from None


def _sweep(args: argparse.Namespace) -> None:
    from .case.combinations import read_over
    from .commands.sweep import sweep_document

    document = _document(args)
    table = sweep_document(document, read_over(args.over), args.output, args.ignore_memory, False)
    if failed := sum(table["status"] != "done"):
        raise ChavsError(f"{failed} of {len(table['status'])} runs failed; the report says why")


def _dispatch(args: argparse.Namespace) -> str:
    """Carry out a command, and return what is left to print."""
    if args.command == "example":
        from .case.examples import example_list, example_text

        return example_text(args.name) if args.name else example_list()
    if args.command == "schema":
        from .case.schema import json_schema

        return json.dumps(json_schema(), indent=1) + "\n"
    if args.command == "report":
        from .commands.report import report

        report(Path(args.directory))
        return ""
    if args.command == "plot":
        from .commands.plot import default_file, plot

        args.output = Path(args.output or default_file(args.directory, args.what, args.time))
        options = {name: value for name, value in vars(args).items() if name != "command"}
        plot(options.pop("directory"), **options)
        return f"Wrote {args.output.expanduser()}\n"
    if args.command == "sweep":
        _sweep(args)
        return ""
    if args.command != "check":
        build.start()  # the compiler, if it is needed, works while the modules load
    with process.collector_paused():
        case = _case(args)
        from .commands.check import check
        from .commands.run import run

        gc.freeze()
    if args.command == "check":
        check(case)
    elif args.command == "run":
        flags = {name: getattr(args, name) for name in ("resume", "overwrite", "ignore_memory")}
        run(case, args.output, **flags)
    else:
        from .commands.fit import fit

        fit(case, args.output, overwrite=args.overwrite, ignore_memory=args.ignore_memory)
    return ""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    process.tune()
    args = _parser().parse_args(argv)
    del sys.argv[1:]  # DOLFINx and PETSc read them too, and fail on a name that is not UTF-8
    try:
        with signals.deferred() if args.command in ("run", "fit", "sweep") else nullcontext():
            if launcher.rank() is not None:
                launcher.failed_ranks()
            text = _dispatch(args)
        process.say(text * (not launcher.rank()), sys.stdout)
        return 0
    except KeyboardInterrupt:
        return 130
    except ChavsError as error:
        lines = [] if isinstance(error, Stopped) else str(error).split("\n")
        text = "".join(f"error: {line}\n" for line in lines)
        if not (rank := launcher.rank()):
            process.say(text, sys.stderr)
        if rank is not None:  # a launcher kills all ranks once one ends, before rank 0 has spoken
            alone = f"error: rank {rank} failed, and others did not; do they see the same files?\n"
            launcher.end_together(text * bool(rank) + alone, error.status)
        return error.status
    except ModuleNotFoundError as error:
        cure = "install DOLFINx 0.11 from conda-forge, as 'make env' does"
        cure = "run 'pip install vtk'" if "vtk" in str(error.name) else cure
        print(f"error: {error.name} is missing; {cure}", file=sys.stderr)
        return 1
    except MemoryError:
        print("error: out of memory; use fewer cells or a lower order", file=sys.stderr)
        return 1
