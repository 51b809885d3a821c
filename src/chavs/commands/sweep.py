"""`chavs sweep`: every combination of some values, each run in a directory of its own."""

import hashlib
import json
import shutil
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ..case.combinations import Combination, combinations
from ..case.data import file_key
from ..case.document import Document
from ..case.fields import case_specs
from ..case.load import changed, read, resolved
from ..case.schema import Case, Start
from ..errors import CaseError, ChavsError, Stopped
from ..frames.slices import Views
from ..mesh.files.read import further_files
from ..output import sweeps
from ..output.directory import make_room, output_directory
from ..output.log import Log
from ..runtime import process, signals
from ..runtime.ranks import Ranks, world
from ..starts.read import file_of
from .run import run_on

MARK = "sweep-case"  # in a run's private folder: the fingerprint of the case that it is a run of


def _fingerprint(case: Case) -> str:
    """Hash all that a case's results depend on."""
    data = resolved(case)
    del data["output"]["directory"]
    digest = hashlib.sha256(json.dumps(data).encode())
    for file in _inputs(case):
        with suppress(OSError), file.open("rb") as content:
            digest.update(hashlib.file_digest(content, "sha256").digest())
    return digest.hexdigest()


def _inputs(case: Case) -> list[Path]:
    starts = (*(f.entry.initial for f in case_specs(case)), *case.data.values())
    files: list[object] = [case.domain.mesh, case.output.probes]
    files += further_files(case.domain.mesh) if case.domain.mesh else []
    files += [getattr(given, file_key(given)) for given in case.data.values()]
    files += [file for _, file in case.further_files]
    files += [file_of(start) for start in starts if isinstance(start, Start)]
    return [file for file in files if isinstance(file, Path) and not file.is_dir()]


@dataclass
class Sweeper:
    """Groups of ranks take one run after another. A run is claimed by making a file."""

    ranks: Ranks
    runs: Sequence[Combination]
    folder: Path
    ignore_memory: bool
    quiet: bool

    def __post_init__(self) -> None:
        self._claims = self.folder / ".chavs" / "claims"

    def _holds_run(self, run: Combination) -> bool:
        """Whether its directory holds a run of this very case."""
        mark = self.folder / run.directory / ".chavs" / MARK
        stored = mark.read_text() if mark.exists() else ""
        return isinstance(run.case, Case) and stored == _fingerprint(run.case)

    def entry(self, run: Combination, failed: bool = False) -> sweeps.Entry:
        """Return a run's entry of the table, as its directory shows it."""
        result = sweeps.opened(self.folder / run.directory) if self._holds_run(run) else None
        status = result.summary["status"] if result else "waiting"
        failed |= isinstance(run.case, CaseError)
        return sweeps.Entry(run.settings, "failed" if failed else status, run.directory, result)

    def missing(self) -> list[int]:
        """Clear the claims, and list the runs that are not done."""
        shutil.rmtree(self._claims, ignore_errors=True)
        self._claims.mkdir()
        return [index for index, run in enumerate(self.runs) if self.entry(run).status != "done"]

    def _claim(self, name: object) -> bool:
        if (self._claims / "stop").exists():
            return False
        with suppress(FileExistsError):
            (self._claims / str(name)).touch(exist_ok=False)
            return True
        return False

    def _solve(self, group: Ranks, run: Combination, log: Log) -> dict[str, Any]:
        if isinstance(run.case, CaseError):
            raise run.case
        path = self.folder / run.directory
        case = changed(run.case, {"output.directory": str(path)})
        if not group.on_root(lambda: self._holds_run(run)):
            with output_directory(group, path) as directory:
                make_room(group, directory, log, False, False, *_inputs(case))
                group.on_root(lambda: (directory.private / MARK).write_text(_fingerprint(case)))
        return run_on(group, case, True, False, self.ignore_memory, True).summary

    def work(self, missing: Sequence[int]) -> dict[int, ChavsError]:
        """Solve runs until all are claimed. Returns the failures that this rank had a part in."""
        group = self._group(len(missing))
        log = Log(group, self.quiet)
        failures: dict[int, ChavsError] = {}
        for index in missing:
            run = self.runs[index]
            if not group.on_root(partial(self._claim, index)):
                continue
            label = sweeps.Entry(run.settings, "", "", None).label()
            title = f"[{index + 1}/{len(self.runs)}] {label}"
            try:
                group.check_signals()
                summary = self._solve(group, run, log)
                warnings = "".join(f"\n  warning: {text}" for text in summary["warnings"])
                log.say(f"{title}: done in {summary['seconds']:.1f} s{warnings}")
            except Stopped as stop:
                failures[index] = stop
                group.on_root(lambda: self._claim("stop"))
            except (ChavsError, MemoryError) as error:  # with more ranks, the second has ended all
                ours = error if isinstance(error, ChavsError) else ChavsError("out of memory")
                failures[index] = ours
                log.say(f"{title}: failed: {failures[index]}")
        return failures

    def _group(self, runs: int) -> Ranks:
        """Return the ranks that share a run with this one, as they do if the runs are fewer."""
        ranks = self.ranks
        if ranks.size == 1:
            return ranks
        import dolfinx  # noqa: F401  PETSc starts on all ranks at once, and a run may need it
        from petsc4py import PETSc  # noqa: F401

        colour = ranks.comm.rank * min(runs, ranks.size) // ranks.size
        group = Ranks(MPI.Intracomm(ranks.comm.Split(colour)))
        machine = MPI.Get_processor_name()
        together = group.comm.allgather(machine).count(machine)
        group.memory_share = together / ranks.comm.allgather(machine).count(machine)
        return group


def sweep_document(
    document: Document, over: Mapping, output: str | Path | None, ignore_memory: bool, quiet: bool
) -> dict[str, np.ndarray]:
    """Do what `sweep` does, for a case as it was read."""
    runs = combinations(document, over)
    usual = next(run.case.output.directory for run in runs if isinstance(run.case, Case))
    folder = Path(output or f"{usual}-sweep").expanduser()
    ranks = world()
    log = Log(ranks, quiet)
    sweeper = Sweeper(ranks, runs, folder, ignore_memory, quiet)
    with ranks.all_or_none(), signals.deferred(), output_directory(ranks, folder) as directory:

        @process.without_library_warnings()
        def write(views: Views) -> dict[str, np.ndarray]:
            from ..output import sweep_report

            failed = {i: str(item) for i, item in failures.items() if not isinstance(item, Stopped)}
            entries = [sweeper.entry(run, index in failed) for index, run in enumerate(runs)]
            directory.write(sweeps.NAME, sweeps.table_text(entries))
            messages = {runs[index].directory: text for index, text in failed.items()}
            directory.write("report.html", sweep_report.render(folder, messages, views))
            return sweeps.Sweep(folder).table

        def begin() -> list[int]:
            if (folder / "summary.json").exists() or (folder / "fit.json").exists():
                raise CaseError(f"{folder}: holds a single run; choose another with --output")
            for name in (sweeps.NAME, "report.html"):
                directory.guard(name)
            return sweeper.missing()

        missing = ranks.on_root(begin)
        log.say(f"{len(runs)} runs, of which {len(runs) - len(missing)} are done already.")
        each = ranks.comm.allgather(sweeper.work(missing) if missing else {})
        failures = {index: error for item in each for index, error in item.items()}
        with signals.anew():
            table = ranks.served(Views(ranks), write)
        if stop := next((item for item in failures.values() if isinstance(item, Stopped)), None):
            log.say("Stopped. The same command goes on from here.")
            raise stop
        log.say(f"See {folder / 'report.html'}")
        return table


def sweep(
    case: Case | str | Path | Mapping[str, Any],
    over: Mapping[str, Iterable[Any]],
    output: str | Path | None = None,
    *,
    ignore_memory: bool = False,
    quiet: bool = False,
) -> dict[str, np.ndarray]:
    """Run a case for every combination of some values, skipping the runs that are done.

    Args:
        case: What `load` returned, or what it takes.
        over: A list of values for each dotted key, such as {"model.D": [1, 2]}.
        output: The directory of all runs; by default the case's own, with "-sweep" added.
        ignore_memory, quiet: As for `run`.

    Returns:
        The columns of sweep.csv. A run that failed has that `status`, and raises nothing.

    Raises:
        CaseError: No combination is a valid case, or the directory cannot be used.
        ChavsError: A signal stopped the sweep.
    """
    document = case.document if isinstance(case, Case) else read(case)
    return sweep_document(document, over, output, ignore_memory, quiet)
