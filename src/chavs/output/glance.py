"""What a notebook shows of a result."""

from ..frames.slices import Views
from ..runtime.ranks import world
from . import page
from .figures.colours import Colours
from .figures.fields import Shown
from .figures.pictures import Picture
from .figures.style import encoded, styled
from .labels import Labels
from .overview import accuracy_of
from .report import last_row, measure_names
from .result import Result

SCREEN_DPI = 90


@styled()
def glance(result: Result) -> str:
    """Return the HTML that a notebook shows: the last frame, and a few figures."""
    summary, labels = result.summary, Labels(result.summary)
    text = f"{result.directory.name}: {summary['status']} at t = "
    parts = [page.tag("p", text + labels.amount("time", summary["time"]))]
    if "accuracy_met" in summary:
        parts.append(page.tag("p", accuracy_of(summary, len(result.times) != 1)))
    parts += [page.tag("p", warning) for warning in summary["warnings"]]
    last = len(result.times) - 1
    for name in result._frames.scalars(last)[:1] if last >= 0 else ():
        picture = Picture(Shown(result, name, Views(world().alone)), Colours(), SCREEN_DPI)
        parts.append(page.image(encoded(picture.figure([last]), ".png", SCREEN_DPI), "png", name))
    if history := result.history:
        parts.append(last_row(labels, history, ["free_energy", *measure_names(history)]))
    return "".join(parts)
