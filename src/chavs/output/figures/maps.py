"""A column of a sweep over two of its keys, as in a phase diagram."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...errors import CaseError
from ...formula.parser import suggestion
from ..sweeps import Sweep
from .colours import Colours
from .style import logarithmic

MOST_TICKS = 7


def _keys(sweep: Sweep, against: str | None) -> list[str]:
    """Return the keys across and upwards. Runs that differ only in a seed are repeats."""
    keys = [key for key in sweep.keys if key.rpartition(".")[2] != "seed"]
    if len(keys) != 2:
        text = f"--map needs a sweep over two keys, and this is over {len(keys)}"
        raise CaseError(f"{sweep.folder}: {text}; leave it out, or sweep again")
    if against and against not in keys:
        raise CaseError(f"{sweep.folder}: '{against}' was not swept; {suggestion(against, keys)}")
    return keys[::-1] if against == keys[1] else keys


def _tick(axis: Any, values: np.ndarray) -> None:
    some = range(0, len(values), -(-len(values) // MOST_TICKS))
    texts = [f"{values[i]:.4g}" if values.dtype.kind == "f" else values[i] for i in some]
    axis.set_ticks(list(some), texts)


def draw_map(sweep: Sweep, name: str, against: str | None, colours: Colours) -> Figure:
    """Draw a tile for each pair of values. It is hatched where no run is done."""
    keys, labels = _keys(sweep, against), sweep.labels
    columns = [n for n, v in sweep.table.items() if v.dtype.kind == "f" and n not in sweep.keys]
    if name not in columns:
        raise CaseError(f"{sweep.folder}: there is no column '{name}'; {suggestion(name, columns)}")
    (x, across), (y, up) = (np.unique(sweep.table[key], return_inverse=True) for key in keys)
    values = sweep.table[name] / labels.size(name)
    known = (sweep.table["status"] == "done") & np.isfinite(values)
    if not known.any() or (colours.log and values[known].min() <= 0):
        cure = "is not above 0; leave out --log" if known.any() else "has no values; choose another"
        raise CaseError(f"{sweep.folder}: {name} {cure}")
    sums, counts = np.zeros((2, len(y), len(x)))
    np.add.at(sums, (up[known], across[known]), values[known])
    np.add.at(counts, (up[known], across[known]), 1)
    means = np.ma.masked_array(sums / np.maximum(counts, 1), counts == 0)

    figure = Figure(figsize=(4.6, 3.4), layout="constrained")
    axis = figure.subplots()
    axis.patch.set(hatch="///" * (not counts.all()), edgecolor="0.7")
    norm = (LogNorm if colours.log else Normalize)(*colours.range or ())
    tiles = axis.pcolormesh(np.arange(len(x)), np.arange(len(y)), means, norm=norm)
    tiles.set_cmap(colours.cmap or "viridis")
    axis.set(xlabel=labels(keys[0]), ylabel=labels(keys[1]))
    _tick(axis.xaxis, x)
    _tick(axis.yaxis, y)
    bar = figure.colorbar(tiles, label=labels(name))
    if colours.log:
        logarithmic(bar.ax.yaxis)
    elif (means == means.round()).all():
        bar.locator = MaxNLocator("auto", integer=True)
    return figure
