"""The data of a fit, from a table or from images."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...case.schema import Fit, Start
from ...case.tables import read_table
from ...case.values import Array
from ...errors import CaseError
from ...formula.parser import suggestion
from ...measure.probes import outside, table_points
from ...model import Problem, Scales
from ...roundoff import NEARLY
from ...starts.read import is_fitted, read_cells
from ...starts.stored import Unfit

MOST_PIXELS = 2**19  # of all images together; beyond that, a random choice of them is taken


@dataclass
class Measurements:
    """Arrays with an entry for each measured value."""

    problem: Problem
    values: np.ndarray
    laws: np.ndarray
    times: np.ndarray
    points: np.ndarray
    sigma: np.ndarray | None
    files: list[Path | Array]
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        # Without sigma, each field counts in proportion to its own scale.
        sizes = Scales.of(self.problem).sizes.copy()
        for law in np.unique(self.laws):
            sizes[law] = max(sizes[law], np.ptp(self.values[self.laws == law]))
        self.sizes = sizes[self.laws]


def _first_frame(problem: Problem) -> float | None:
    """The time in the data from which the run starts, if it starts from them."""
    starts = [s for s in problem.initial.values() if s.start and is_fitted(s.start, problem.case)]
    if len(times := {s.stored.time for s in starts if s.stored}) > 1:
        raise problem.case.error(starts[0].key, "all fields must start from the data at one time")
    return next(iter(times), None)


def _measurable(problem: Problem) -> list[str]:
    """Name the fields, and the vector's components unless a mean strain is a part of them."""
    solid = problem.material.solid
    whole = [problem.names[law] for law in problem.vector if not (solid and solid.mean_strain)]
    if not (names := [*(field.name for field in problem.fields.values()), *whole]):
        text = "a periodic body without fields has nothing to fit to; hold it on a wall"
        raise problem.case.error(("fit",), text)
    return names


def _from_table(problem: Problem, path: Path) -> Measurements:
    """Take one value for each row of a table, and each field that has one in that row."""
    time = problem.case.time
    d = problem.dimension
    names = _measurable(problem)
    required = ["time"] * bool(time) + [*"xyz"[:d]]
    optional = ["sigma", *"xyz"[d:], *names[len(names) == 1 :]]
    table = read_table(path, required + names * (len(names) == 1), optional, [*names, "sigma"])
    if not (given := [name for name in names if name in table.columns]):
        raise CaseError(f"{path}: no column names a field; add one of {', '.join(names)}")
    table = table.only(np.isfinite([table.columns[name] for name in given]).any(axis=0))
    if not len(table.lines):
        raise CaseError(f"{path}: every value is missing; add some")
    if time and (origin := _first_frame(problem)) is not None:
        table = table.only(later := table.columns["time"] > origin)
        table.columns["time"] -= origin
        if not later.any():
            text = "no rows after the frame that the run starts from; add some"
            raise CaseError(f"{path}: {text}")
    times = table.columns.get("time", np.zeros(len(table.lines)))
    if time:
        cure = "remove it, or raise the end"
        text = f"the time lies outside 0 to time.end = {time.end:g}; {cure}"
        table.refuse((times < 0) | (times > time.end * (1 + NEARLY)), text)
        times = np.minimum(times, time.end)
    values = np.array([table.columns[name] for name in given])
    fields, rows = np.nonzero(np.isfinite(values))
    if (sigma := table.columns.get("sigma")) is not None:
        table.refuse(~(sigma > 0), "sigma must be positive; give the standard deviation")
        sigma = sigma[rows]
    laws = np.array([problem.names.index(name) for name in given])[fields]
    points = table_points(table, problem)[rows]
    return Measurements(problem, values[fields, rows], laws, times[rows], points, sigma, [path])


def _from_images(problem: Problem, fit: Fit, images: dict[float, Path | Array]) -> Measurements:
    """Take each pixel as the value at its centre. A run may start from one of the images."""
    case = problem.case
    names = _measurable(problem)
    if (name := fit.field or names[0]) not in names:
        raise case.error(("fit", "field"), f"there is no field '{name}'; {suggestion(name, names)}")
    starts = [start.file for start in problem.initial.values()]
    origin = min((time for time, file in images.items() if file in starts), default=None)
    later = {
        t - (origin or 0): f for t, f in sorted(images.items()) if origin is None or t > origin
    }
    if not later:
        raise case.error(("fit", "data"), "give an image from after the start, as in {10: a.png}")
    end = case.time.end if case.time else 0
    parts, warnings = [], []
    for time, file in later.items():
        if not 0 <= time <= end * (1 + NEARLY):
            text = f"{file} lies outside the times 0 to {end:g}; remove it, or raise time.end"
            raise case.error(("fit", "data"), text)
        keys = {"range": fit.range, "levels": fit.levels, "channel": fit.channel}
        try:
            stored = read_cells(Start.model_construct(None, file=file, **keys), problem.grid)
        except Unfit as error:
            word, text = error.args
            raise case.error(("fit", word.replace("file", "data")), f"{file} {text}") from None
        warnings += [f"{file} {text}." for text in stored.warnings]
        most = MOST_PIXELS // len(later)
        numbers = np.arange(len(stored.values))
        if len(numbers) > most:
            numbers = np.sort(np.random.default_rng(0).choice(len(numbers), most, replace=False))
        points = stored.support.places(numbers)
        inside = ~outside(problem, points)
        values = stored.values[numbers[inside]]
        parts.append((values, np.full(len(values), min(time, end)), points[inside]))
    values, times, points = map(np.concatenate, zip(*parts, strict=True))
    laws = np.full(len(values), problem.names.index(name))
    return Measurements(problem, values, laws, times, points, None, [*images.values()], warnings)


def read_measurements(problem: Problem, fit: Fit) -> Measurements:
    """Read fit.data."""
    if isinstance(fit.data, dict):
        return _from_images(problem, fit, fit.data)
    for word in ("range", "levels", "channel", "field"):
        if getattr(fit, word) is not None:
            raise problem.case.error(("fit", word), "is for images, and not a table; remove it")
    return _from_table(problem, Path(fit.data))
