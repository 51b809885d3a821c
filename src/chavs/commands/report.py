"""`chavs report`, and the report that ends every run."""

from pathlib import Path

from ..errors import CaseError
from ..frames.slices import Views
from ..output import fit_report
from ..output import report as run_report
from ..output.directory import Directory, output_directory
from ..output.log import Log
from ..output.result import Result
from ..output.xdmf import relist
from ..runtime.process import collector_paused, without_library_warnings
from ..runtime.ranks import Ranks, world


def write_report(ranks: Ranks, path: Path, directory: Directory, old: bool = False) -> None:
    """Draw report.html on rank 0, from all ranks' samples. `old` results may be damaged."""

    @without_library_warnings()
    @collector_paused()
    def write(views: Views) -> None:
        try:
            if (path / "fit.json").exists():
                text = fit_report.render(path)
            elif (path / "summary.json").exists():
                text = run_report.render(Result(path), views)
            else:
                from ..output import sweep_report  # which loads Matplotlib

                text = sweep_report.render(path, {}, views)
        except (ValueError, LookupError, OSError) as error:
            if not old:
                raise
            raise CaseError(f"{path}: the results are damaged ({error}); run again") from None
        directory.write("report.html", text)

    ranks.served(Views(ranks), write)


def report(path: Path) -> None:
    """Draw the report of a run, a fit or a sweep again."""
    ranks = world()
    with ranks.all_or_none():
        others = (path / "fit.json", path / "sweep.csv")
        ranks.on_root(lambda: any(map(Path.exists, others)) or Result(path))
        with output_directory(ranks, path) as directory:
            ranks.on_root(lambda: directory.guard("report.html"))
            ranks.on_root(lambda: relist(directory))
            write_report(ranks, path, directory, True)
        Log(ranks, quiet=False).say(f"Wrote {path / 'report.html'}")
