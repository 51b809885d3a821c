"""`chavs fit`: runs the estimation, and writes its output directory."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from ..case import rules
from ..case.load import changed, check, dump
from ..case.schema import Case
from ..drivers.events import Notice
from ..drivers.fit.estimation import Estimator
from ..drivers.fit.forward import Forward
from ..drivers.fit.measurements import read_measurements
from ..linalg.options import user_options
from ..output import fit_report
from ..output.directory import make_room, output_directory
from ..output.labels import about_labels
from ..output.log import Log
from ..output.tables import lines
from ..runtime import signals
from ..runtime.ranks import world
from ..runtime.version import __version__
from .job import prepare


def fit(
    case: Case,
    output: str | Path | None = None,
    *,
    overwrite: bool = False,
    ignore_memory: bool = False,
    quiet: bool = False,
) -> dict[str, Any]:
    """Estimate a case's parameters from its data. Under MPI, every rank calls this.

    Args:
        case: What `load` returned.
        output: The directory; by default the case's output.directory with "-fit" after it.
        overwrite: Delete earlier results, in place of moving them to previous-N.
        ignore_memory: Start even if the estimate of memory says that it will not fit.
        quiet: Print nothing.

    Returns:
        What fit.json holds.

    Raises:
        CaseError: The case or its data have a mistake.
        SolverError: The solver failed at the first guess, or the fit did not converge.
    """
    if not (settings := case.fit):
        example = "fit: {data: measurements.csv, parameters: [D, lambda]}"
        raise case.error(("fit",), f"missing; add '{example}'")
    check(case, [rules.fitted])
    ranks = world()
    path = Path(output or f"{case.output.directory}-fit").expanduser()
    log = Log(ranks, quiet)
    names = settings.parameters
    with ranks.all_or_none(), signals.deferred(), user_options(case, ranks):
        if isinstance(settings.data, str) and not Path(settings.data).is_file():
            text = f"no such file: {settings.data}; paths are relative to the case"
            raise case.error(("fit", "data"), text)
        problem = prepare(case, ranks, not ignore_memory)[0]
        data = read_measurements(problem, settings)
        inputs = [*data.files, *problem.inputs]
        if len(data.values) <= len(names):
            raise case.error(("fit", "data"), "give more measurements than there are parameters")
        forward = Forward(problem, data, names)
        with output_directory(ranks, path) as directory:
            make_room(ranks, directory, log, False, overwrite, *inputs)
            titles = lines([["forward_runs", *names, "chi_squared"]])
            ranks.on_root(lambda: directory.write("trials.csv", titles))

            def tell(values: np.ndarray, misfit: float) -> None:
                text = ", ".join(f"{n} = {v:.6g}" for n, v in zip(names, values, strict=True))
                outcome = f"misfit {misfit:.6g}" if misfit < math.inf else "failed; backing away"
                log.say(f"run {forward.runs:>3}: {text}: {outcome}")
                row = [forward.runs, *values.tolist(), misfit if misfit < math.inf else ""]
                ranks.on_root(lambda: directory.append("trials.csv", lines([row])))

            estimate = Estimator(forward, names, settings.bounds, tell).solve()
            summary = {"status": "done", "version": __version__, **estimate.summary}
            summary |= about_labels(problem)
            best = forward.fitted(estimate.values)
            fitted = dump(changed(best, {"output.directory": str(path / "run")}))

            def write() -> None:
                # The rows come field by field. Each has its value in its own field's column.
                laws = list(dict.fromkeys(data.laws.tolist()))
                fields = [problem.names[law] for law in laws]
                header = ["time", *"xyz"[: problem.dimension], *fields, "model"]
                values = np.where(data.laws[:, None] == laws, data.values[:, None], np.nan)
                table = np.column_stack([data.times, data.points, values, estimate.prediction])
                rows = [["" if math.isnan(v) else v for v in row] for row in table.tolist()]
                directory.write("fit.json", json.dumps(summary, indent=2) + "\n")
                directory.write("residuals.csv", lines([header, *rows]))
                directory.write_case(fitted, inputs)
                directory.write("report.html", fit_report.render(path))

            ranks.on_root(write)
        for name, value, error in fit_report.parameter_rows(summary):
            log.say(f"{name} = {value}, standard error {error}")
        for text in summary["warnings"]:
            log.take(Notice(text, text))
        log.say(f"See {path / 'report.html'}")
    return summary
