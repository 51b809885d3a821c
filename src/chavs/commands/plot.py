"""`chavs plot`: one figure of a run or of a sweep, fit for a journal."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from ..errors import CaseError
from ..formula.parser import NAME, suggestion
from ..frames.read import TYPED_TIME, Frames
from ..frames.slices import Views
from ..output import sweeps
from ..output.figures.chart import spread
from ..output.figures.colours import Colours
from ..output.figures.curves import Curve, chart_of, matching, structure_factor, tables
from ..output.figures.fields import Shown
from ..output.figures.maps import draw_map
from ..output.figures.pictures import Picture, draw_gallery
from ..output.figures.style import WIDTH, draw_chart, encoded, styled
from ..output.labels import Labels
from ..output.result import Result
from ..runtime.ranks import world

FORMATS = (".png", ".pdf", ".svg", ".gif")
DPI = {".gif": 100}
PRINT_DPI = 300
DPI_LIMITS = (20, 1200)
MOST_PROFILES = 11


@dataclass
class Request:
    folder: Path
    what: str
    time: float | None
    against: str | None
    dpi: int
    colours: Colours
    contour: str | None
    arrows: str | None
    as_map: bool

    def error(self, text: str) -> CaseError:
        """Return an error that names the directory."""
        return CaseError(f"{self.folder}: {text}")

    def index(self, frames: Frames) -> int:
        """Return the number of the frame that is asked for."""
        return frames.index(self.time, TYPED_TIME)

    def refuse(self, drawn: str, **options: object) -> None:
        """Refuse options that were given, and mean nothing for what is drawn."""
        for name in (name for name, value in options.items() if value is not None):
            raise self.error(f"--{name} does not go with {drawn}; leave it out")


def _arrays(result: Result) -> list[str]:
    return result._frames.names(len(result.times) - 1) if len(result.times) else []


def _is_field(request: Request, result: Result) -> bool:
    """Say whether a frame's array or a formula in them is asked for, and not columns."""
    what = request.what
    if request.against or what in _arrays(result):
        return not request.against
    columns = {name for table, _ in tables(result) for name in table}
    names = (re.fullmatch(NAME, w) or w in columns for w in map(str.strip, what.split(",")))
    return what not in columns and not all(names) and bool(_arrays(result))


def _components(text: str) -> list[str]:
    """Split formulas at the commas that no bracket encloses."""
    depths = np.cumsum([(letter in "([") - (letter in ")]") for letter in text])
    cuts = [-1, *(i for i, letter in enumerate(text) if letter == "," and not depths[i]), len(text)]
    return [text[start + 1 : stop].strip() for start, stop in pairwise(cuts)]


def _picture(request: Request, result: Result, views: Views) -> Picture:
    shown = Shown(result, request.what, views)
    picture = Picture(shown, request.colours, request.dpi)
    dimension = shown.outline(request.index(result._frames)).dimension
    if dimension == 1:
        options = {"contour": request.contour, "arrows": request.arrows}
        request.refuse("curves", cmap=request.colours.cmap, **options)
    if request.contour is not None:
        name, _, numbers = request.contour.rpartition("=")
        try:
            levels = [float(number) for number in numbers.split(",")]
        except ValueError:
            cure = "give levels, as in 0.5 or 0.2,0.8, or those of another field, as in phi=0"
            raise request.error(f"--contour {request.contour}: {cure}") from None
        picture.contours = (Shown(result, name.strip() or request.what, views), levels)
    if request.arrows is not None:
        vector = [f"{request.arrows}_{axis}" for axis in "xyz"[:dimension]]
        known = set(vector) <= set(result._frames.components(len(result.times) - 1))
        if len(parts := vector if known else _components(request.arrows)) not in (1, dimension):
            cure = f"give one field for its gradient, or {dimension} components with commas between"
            raise request.error(f"--arrows {request.arrows}: {cure}")
        picture.arrows = [Shown(result, part, views) for part in parts]
    return picture


def _curves(request: Request, result: Result, label: str) -> tuple[list[Curve], str]:
    """Return the curves of the first table that has the columns, and the name of their abscissa."""
    x = request.against
    for exact in (True, False):
        for table, own_x in tables(result):
            words = [request.what] if request.what in table else request.what.split(",")
            found = [matching(table, part.strip()) for part in words]
            if all(found) and (x or own_x) in table and not (exact and set(words) - set(table)):
                names = sum(found, [])
                several = names != [request.what]
                word = Labels(result.summary).word
                texts = {n: ", ".join(filter(None, (label, word(n) * several))) for n in names}
                return [Curve(table[x or own_x], table[n], texts[n]) for n in names], x or own_x
    return [], ""


def _unknown(request: Request, results: Sequence[Result]) -> CaseError:
    columns = [name for result in results for table, _ in tables(result) for name in table]
    if request.against and (request.what in columns or request.against not in columns):
        beside = [n for r in results for t, _ in tables(r) if request.what in t for n in t]
        text = f"no table has both '{request.what}' and '{request.against}'"
        return request.error(f"{text}; {suggestion(request.against, beside or columns)}")
    known = [*(name for result in results for name in _arrays(result)), *columns]
    hint = suggestion(request.what, known)
    return request.error(f"there is no field or column '{request.what}'; {hint}")


def _columns(request: Request, runs: Sequence[tuple[str, Result]], ends: Sequence[Curve]) -> Figure:
    """Draw columns of runs, or a sweep's last values against a key if `ends` has them."""
    figure = Figure(figsize=(WIDTH + 1, 3.1), layout="constrained")
    axis = figure.subplots()
    first = runs[0][1]
    log, labels = request.colours.log, Labels(first.summary)
    is_structure = request.what == "S" and "S" not in first.history
    structure = first._measured("structure.csv") if is_structure else {}
    if structure and len(runs) == 1:
        times = first.times if request.time is None else first.times[[request.index(first._frames)]]
        chart = structure_factor(structure, times, log, labels)
    else:
        found = [(list(ends), request.against or "")] if ends else []
        found = found or [_curves(request, result, label) for label, result in runs]
        for (_, result), (of_run, _) in zip(runs, found, strict=True) if structure else ():
            when = result.times[request.index(result._frames)]
            rows = result._measured("structure.csv")["time"] == when
            of_run[:] = [Curve(curve.x[rows], curve.y[rows], curve.label) for curve in of_run]
        if not (curves := [curve for of_run, _ in found for curve in of_run]):
            raise _unknown(request, [result for _, result in runs])
        if request.time is not None and not structure:
            raise request.error(f"'{request.what}' is drawn for all times; leave out --time")
        y = np.concatenate([curve.y[curve.x > 0] for curve in curves])
        log_y = log and not (y < 0).any() and bool((y > 0).any())
        chart = chart_of(curves, max(x for _, x in found), request.what, log, log_y, labels)
    draw_chart(axis, chart)
    if request.colours.range:
        axis.set_ylim(request.colours.range)
    if legend := axis.get_legend():
        size = np.array(legend.get_window_extent().size) / figure.dpi
        figure.set_size_inches(WIDTH + 1 + size[0], max(3.1, size[1] + 0.6))
    return figure


def _drawn(request: Request, movie: bool, views: Views) -> Figure | bytes:
    """Return the figure, or a movie's file."""
    overlays = {"contour": request.contour, "arrows": request.arrows}
    sweep = sweeps.Sweep(request.folder) if (request.folder / sweeps.NAME).exists() else None
    if sweep and not sweep.done:
        raise request.error("no run of this sweep is done; run it again")
    first = sweep.done[0][1] if sweep else Result(request.folder)
    is_field = not request.as_map and _is_field(request, first)
    if movie and (sweep or not is_field or request.time is not None):
        text = "a GIF shows one run's field at all times; for this, use PNG, PDF or SVG"
        raise request.error(text)
    if request.as_map:
        if not sweep:
            raise request.error("--map needs a sweep over two keys, and this is one run")
        request.refuse("--map", time=request.time, **overlays)
        return draw_map(sweep, request.what, request.against, request.colours)
    runs = [(e.label(not is_field), result) for e, result in sweep.done] if sweep else [("", first)]
    if not is_field:
        request.refuse("curves", cmap=request.colours.cmap, **overlays)
        ends = []
        if sweep and request.against in sweep.keys and request.what in sweep.table:
            ends = [Curve(*item) for item in sweep.against(request.against or "", request.what)]
        return _columns(request, runs, ends)
    pictures = [(label, _picture(request, r, views), request.index(r._frames)) for label, r in runs]
    if sweep:
        return draw_gallery(pictures, 2 * request.dpi)
    _, picture, index = pictures[0]
    if movie:
        return picture.movie()
    if request.time is None and picture.shown.outline(index).dimension == 1:
        return picture.figure(list(filter(picture.shown.is_in, spread(index + 1, MOST_PROFILES))))
    return picture.figure([index])


def _colours(log: bool, ends: Sequence[float] | None, cmap: str | None) -> Colours:
    if cmap is not None and cmap not in colormaps:
        hint = suggestion(cmap, colormaps)
        hint = hint if hint.endswith("?") else "use one of Matplotlib's, such as viridis or RdBu_r"
        raise CaseError(f"--cmap {cmap}: there is no such colour map; {hint}")
    if ends is None:
        return Colours(log, None, cmap)
    if len(ends) != 2 or not (0 if log else -math.inf) < ends[0] < ends[1] < math.inf:
        raise CaseError(f"--range: give a low and a higher value{', both above 0' * log}")
    return Colours(log, (ends[0], ends[1]), cmap)


def default_file(directory: str, what: str, time: float | None) -> Path:
    """Name the file that the command writes if it is told no other."""
    stem = re.sub(r"[^\w.-]+", "_", what).lstrip(".-")[:100]
    return Path(directory).expanduser() / f"{stem}{'' if time is None else f'-{time:g}'}.png"


@styled()
def plot(
    source: Result | str | Path,
    what: str,
    *,
    time: float | None = None,
    log: bool = False,
    against: str | None = None,
    range: Sequence[float] | None = None,
    cmap: str | None = None,
    contour: str | float | Sequence[float] | None = None,
    arrows: str | None = None,
    map: bool = False,
    dpi: int | None = None,
    output: str | Path | None = None,
) -> Figure | None:
    """Draw a field, a formula in the fields, or columns. Under MPI, every rank calls this.

    Args:
        source: A result, or the directory of a run or a sweep.
        what: As `chavs plot` takes it.
        time: That of a field; by default the last.
        log: Use logarithmic axes, or colours.
        against: A column in place of time, or a key of a sweep.
        range: The ends of the colours, or of the vertical axis.
        cmap: The name of one of Matplotlib's colour maps.
        contour: Levels at which to draw lines, or text such as "phi=0" for another field's.
        arrows: A field whose gradient to draw, or a vector's components with commas between.
        map: Draw a sweep's column over its two keys.
        dpi: Dots per inch; by default 300.
        output: A file to write: PNG, PDF, SVG or GIF.

    Returns:
        Matplotlib's figure, on rank 0. A GIF has none.

    Raises:
        CaseError: The results have no such thing, or the options do not go with it.
    """
    folder = source.directory if isinstance(source, Result) else Path(source).expanduser()
    path = Path(output).expanduser() if output else None
    if (ending := path.suffix.lower() if path else ".png") not in FORMATS:
        raise CaseError(f"--output {path}: end the name in one of {', '.join(FORMATS)}")
    if dpi is not None and not DPI_LIMITS[0] <= dpi <= DPI_LIMITS[1]:
        raise CaseError(f"--dpi {dpi}: give a value from {DPI_LIMITS[0]} to {DPI_LIMITS[1]}")
    dpi = dpi or DPI.get(ending, PRINT_DPI)
    levels = None if contour is None else ",".join(str(level) for level in np.ravel(contour))
    colours = _colours(log, range, cmap)
    request = Request(folder, what, time, against, dpi, colours, levels, arrows, map)
    figures = []

    def draw(views: Views) -> None:
        drawn = _drawn(request, ending == ".gif", views)
        figures.append(drawn if isinstance(drawn, Figure) else None)
        if not path:
            return
        data = encoded(drawn, ending, dpi) if isinstance(drawn, Figure) else drawn
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)
        except OSError as error:
            cure = "name another with --output"
            raise CaseError(f"{path}: cannot be written ({error.strerror}); {cure}") from None

    with (ranks := world()).all_or_none():
        ranks.served(Views(ranks), draw)
    return next(iter(figures), None)
