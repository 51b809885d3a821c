"""The tables of morphology, from the frames of a run."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ..fem import MOST_PIECES
from ..frames.slices import Slice, Slices
from ..model import MEASURES
from ..roundoff import NEARLY, NOISE
from ..runtime.budgets import FINE_POINTS, SCAN_POINTS
from ..runtime.ranks import Ranks
from .droplets import Phase, phase
from .phases import Fragments, Level
from .structure import Spectrum

FILES = ("morphology.csv", "droplets.csv", "structure.csv")
COARSENING = {
    "length": 1,
    "interface_area": -1,
    "mean_volume": 1,
}  # its columns, and which way they go
OF_GRAINS = ("interface_area", "grains", "mean_volume")  # which each frame holds as attributes
Table = dict[str, np.ndarray]


class _Mesh:
    """What the frames on one mesh share."""

    def __init__(self, ranks: Ranks, local: Slice, about: Mapping[str, Any], frames: int) -> None:
        self.local = local
        self._ranks = ranks
        self._level = about["level"]
        self._measure = MEASURES[about["coordinates"]]
        self._periodic = ["xyz".index(axis) for axis in about["periodic"]]
        shape = local.shape
        # Many frames share a budget of points, but each is subdivided at least once if it is small.
        fewest = 2**local.whole.dimension * local.whole.size
        points = min(FINE_POINTS, max(SCAN_POINTS / frames, fewest))
        factor = (points / local.whole.size) ** (1 / local.whole.dimension) + NEARLY
        self._linear = shape and shape.linear(int(np.clip(factor, 1, MOST_PIECES)))
        self.volume = ranks.total(shape.volume(self._measure) if shape else 0)
        self.spectrum = Spectrum(ranks, local, self._periodic) if about["box"] else None

    def phase(self, values: np.ndarray, noise: float) -> Phase:
        """Measure where a frame's values lie above the level by more than their round-off."""
        level = self._level + noise
        fragments = Fragments.none(self.local.whole.dimension)
        if self._linear:
            fine, refined = self._linear
            fragments = Level(fine, refined(values) - level).fragments(self._measure)
        return phase(self._ranks, self.local.whole, fragments, self._measure, self._periodic)


def morphology(slices: Slices, about: Mapping[str, Any]) -> dict[str, Table]:
    """Make the tables, by the names of their files. `about` is what summary.json says of them."""
    parts: dict[str, list[dict[str, Any]]] = {name: [] for name in FILES}
    mesh = None
    scale = about.get("scale", 0.0)
    times = slices.ranks.on_root(lambda: slices.frames.times)
    for index, time in enumerate(times):
        stored = slices.ranks.on_each(partial(slices.frames.about, index))
        of_grains = {name: stored[name] for name in OF_GRAINS if name in stored}
        if not about or (values := slices.values(index, about["field"])) is None:
            parts["morphology.csv"] += [{"time": time} | of_grains] * (
                bool(of_grains) and not about
            )
            continue
        local = slices.slice(index)
        if not mesh or mesh.local is not local:
            mesh = _Mesh(slices.ranks, local, about, len(times))
        # Round-off stays as large as the field once was.
        scale = max(scale, slices.ranks.largest(abs(values)))
        area, volumes, centres = mesh.phase(values, NOISE * scale)
        row = {"time": time, "phase_fraction": volumes.sum() / mesh.volume, "interface_area": area}
        row["droplets"] = len(volumes)
        places = dict(zip("xyz", centres.T, strict=False))
        droplets = {"time": np.full(len(volumes), time), "volume": volumes}
        parts["droplets.csv"].append(droplets | places)
        if mesh.spectrum:
            row["length"], k, S = mesh.spectrum(values, NOISE * scale)
            parts["structure.csv"].append({"time": np.full(len(k), time), "k": k, "S": S})
        parts["morphology.csv"].append(row | of_grains)
    filled = {name: rows for name, rows in parts.items() if rows}
    return {k: {c: np.hstack([row[c] for row in v]) for c in v[0]} for k, v in filled.items()}


def coarsening(
    times: np.ndarray, values: np.ndarray, name: str = "length"
) -> tuple[float, float, float] | None:
    """Fit a power law to the last decade of coarsening. Returns its exponent, factor and start."""
    known = (times > 0) & (values > 0)
    times, values = times[known], values[known]
    if len(times) < 3:
        return None
    since = max(times[np.argmin(values * COARSENING[name])], min(times[-1] / 10, times[-3]))
    late = times >= since * (1 - NEARLY)
    if late.sum() < 3:
        return None
    exponent, offset = np.polyfit(np.log(times[late]), np.log(values[late]), 1)
    return float(exponent), float(np.exp(offset)), float(times[late][0])
