"""`chavs plot`: one figure of a run or of a sweep, fit for a journal."""

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from PIL import Image

from ..errors import CaseError
from ..formula.parser import suggestion
from ..frames.read import TYPED_TIME, Frames
from ..frames.slices import Views
from ..output import sweeps
from ..output.figures.curves import Curve, draw_curves, draw_structure, matching, tables
from ..output.figures.fields import Plane, Shown, draw_gallery
from ..output.figures.style import logarithmic, spread, styled
from ..output.figures.surface import draw_surface
from ..output.result import Result
from ..runtime.ranks import world

FORMATS = (".png", ".pdf", ".svg", ".gif")
DPI = {".gif": 100}
PRINT_DPI = 300
DPI_LIMITS = (20, 1200)
WIDTH = 3.4  # inches of a panel, which is a journal's column
MOST_PROFILES = 11
MOST_GIF_FRAMES = 200
GIF_SECONDS = 6  # for the whole history, unless a frame would then last over half a second
SURFACE_STEPS = 80  # cubes along a side, on which the interface is found


@dataclass
class Request:
    folder: Path
    what: str
    time: float | None
    log: bool
    against: str | None
    dpi: int

    def error(self, text: str) -> CaseError:
        """Return an error that names the directory."""
        return CaseError(f"{self.folder}: {text}")

    def index(self, frames: Frames) -> int:
        """Return the number of the frame that is asked for."""
        return frames.index(self.time, TYPED_TIME)


def _arrays(result: Result) -> list[str]:
    return result._frames.names(len(result.times) - 1) if len(result.times) else []


def _field(request: Request, shown: Shown, indices: Sequence[int], scale: ScalarMappable) -> Figure:
    """Draw a field at the last of some frames, or in 1D at all of them."""
    index = indices[-1]
    shape = shown.outline(index)
    pixels = round(WIDTH * request.dpi)
    if shape.dimension == 1:
        figure = Figure(figsize=(WIDTH + 1 + 0.7 * (len(indices) > 1), 3.1), layout="constrained")
        shown.profiles(axis := figure.subplots(), indices)
        if request.log:
            axis.set_yscale("log")
            logarithmic(axis.yaxis)
        return figure
    if shape.dimension == 2:
        wide = 2 if shape.extent[0] > 2 * shape.extent[1] else 1
        plane = Plane(shape, wide * pixels)
        sides = wide * WIDTH * np.array([1, plane.aspect]) / max(plane.aspect, 1)
        figure = Figure(figsize=tuple(sides + [1.8, 0.8]), layout="constrained")
        shown.picture(axis := figure.subplots(), index, plane, scale)
        shown.colour_bar(axis, scale, plane)
        return figure
    figure = Figure(figsize=(2 * WIDTH + 1.4, 2 * WIDTH + 0.5), layout="constrained")
    axes = figure.subplots(2, 2).ravel()
    for axis, across in zip(axes[[0, 2, 3]], (2, 1, 0), strict=True):
        shown.picture(axis, index, plane := Plane(shape, pixels, across), scale)
    shown.colour_bar(axes[3], scale, plane)
    axes[1].set_axis_off()
    if not shown.on_cells:
        level = float(np.mean(scale.get_clim())) if shown.level is None else shown.level
        draw_surface(axes[1], shape, partial(shown.sampled, index), level, pixels, SURFACE_STEPS)
        axes[1].set_title(f"{shown.name} = {level:.3g}", fontsize=10)
    return figure


def _movie(request: Request, shown: Shown) -> bytes:
    indices = spread(len(shown.frames.times), MOST_GIF_FRAMES)
    indices = [index for index in indices if shown.name in shown.frames.names(index)]
    scale = shown.scale(indices, request.log)
    pictures = []
    for index in indices:
        figure = _field(request, shown, [index], scale)
        if shown.outline(index).dimension == 1:
            figure.axes[0].update_datalim([(0, end) for end in scale.get_clim()], updatex=False)
            figure.axes[0].autoscale(axis="y")
        png = _encoded(figure, ".png", request.dpi)
        pictures.append(Image.open(io.BytesIO(png)).convert("RGB"))
    buffer = io.BytesIO()
    duration = 1000 * min(GIF_SECONDS / len(pictures), 0.5)
    first, *rest = pictures
    first.save(buffer, "gif", save_all=True, append_images=rest, duration=duration, loop=0)
    return buffer.getvalue()


def _curves(request: Request, result: Result, label: str) -> tuple[list[Curve], str]:
    """Return the curves of the first table that has the columns, and the name of their abscissa."""
    x = request.against
    for exact in (True, False):
        for table, own_x in tables(result):
            words = [request.what] if request.what in table else request.what.split(",")
            found = [matching(table, word.strip()) for word in words]
            if all(found) and (x or own_x) in table and not (exact and set(words) - set(table)):
                names = sum(found, [])
                several = names != [request.what]
                labels = {n: ", ".join(filter(None, (label, n * several))) for n in names}
                return [Curve(table[x or own_x], table[n], labels[n]) for n in names], x or own_x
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
    is_structure = request.what == "S" and "S" not in first.history
    structure = first._measured("structure.csv") if is_structure else {}
    if structure and len(runs) == 1:
        times = first.times if request.time is None else first.times[[request.index(first._frames)]]
        draw_structure(axis, structure, times, request.log)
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
        log_y = request.log and not (y < 0).any() and bool((y > 0).any())
        draw_curves(axis, curves, max(x for _, x in found), request.what, request.log, log_y)
    if legend := axis.get_legend():
        size = np.array(legend.get_window_extent().size) / figure.dpi
        figure.set_size_inches(WIDTH + 1 + size[0], max(3.1, size[1] + 0.6))
    return figure


def _encoded(figure: Figure, ending: str, dpi: int) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=ending[1:], dpi=dpi)
    return buffer.getvalue()


def _drawn(request: Request, ending: str, views: Views) -> bytes:
    ends: list[Curve] = []
    if of_sweep := (request.folder / sweeps.NAME).exists():
        sweep = sweeps.Sweep(request.folder)
        if not sweep.done:
            raise request.error("no run of this sweep is done; run it again")
        is_field = request.what in _arrays(sweep.done[0][1])
        runs = [(entry.label(not is_field), result) for entry, result in sweep.done]
        if request.against in sweep.keys and request.what in sweep.table:
            ends = [Curve(*item) for item in sweep.against(request.against or "", request.what)]
    else:
        runs = [("", Result(request.folder))]
    is_field = request.what in _arrays(runs[0][1]) and not request.against
    if ending == ".gif" and (of_sweep or not is_field or request.time is not None):
        text = "a GIF shows one run's field at all times; for this, use PNG, PDF or SVG"
        raise request.error(text)
    if not is_field:
        return _encoded(_columns(request, runs, ends), ending, request.dpi)
    shown = [(label, Shown(r, request.what, views), request.index(r._frames)) for label, r in runs]
    if of_sweep:
        return _encoded(draw_gallery(shown, 2 * request.dpi, request.log), ending, request.dpi)
    _, item, index = shown[0]
    if ending == ".gif":
        return _movie(request, item)
    indices = [index]
    if request.time is None and item.outline(index).dimension == 1:
        indices = [i for i in spread(index + 1, MOST_PROFILES) if item.name in item.frames.names(i)]
    figure = _field(request, item, indices, item.scale(indices, request.log))
    return _encoded(figure, ending, request.dpi)


@styled()
def plot(
    directory: str,
    what: str,
    time: float | None,
    log: bool,
    against: str | None,
    dpi: int | None,
    output: str | None,
) -> Path:
    """Draw a field or columns of a run or a sweep, and return the file that was written."""
    folder = Path(directory).expanduser()
    stem = re.sub(r"[^\w.-]+", "_", what).lstrip(".-")[:100]
    stem += "" if time is None else f"-{time:g}"
    path = Path(output).expanduser() if output else folder / f"{stem}.png"
    if (ending := path.suffix.lower()) not in FORMATS:
        raise CaseError(f"--output {path}: end the name in one of {', '.join(FORMATS)}")
    if dpi is not None and not DPI_LIMITS[0] <= dpi <= DPI_LIMITS[1]:
        raise CaseError(f"--dpi {dpi}: give a value from {DPI_LIMITS[0]} to {DPI_LIMITS[1]}")
    request = Request(folder, what, time, log, against, dpi or DPI.get(ending, PRINT_DPI))

    def write(views: Views) -> None:
        data = _drawn(request, ending, views)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)
        except OSError as error:
            cure = "name another with --output"
            raise CaseError(f"{path}: cannot be written ({error.strerror}); {cure}") from None

    with (ranks := world()).all_or_none():
        ranks.served(Views(ranks), write)
    return path
