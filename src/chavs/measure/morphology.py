"""The tables of morphology, from the frames of a run."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import settings
from ..frames.read import Frames
from ..model.laws import MEASURES
from .phases import Level
from .structure import Spectrum

FILES = ("morphology.csv", "droplets.csv", "structure.csv")
COARSENING = {"length": 1, "interface_area": -1}  # the columns that show it, and which way they go
Table = dict[str, np.ndarray]


def morphology(frames: Frames, about: Mapping[str, Any]) -> dict[str, Table]:
    """By the name of the file. `about` is what summary.json says of it."""
    measure = MEASURES[about["coordinates"]]
    periodic = ["xyz".index(axis) for axis in about["periodic"]]
    parts: dict[str, list[dict[str, Any]]] = {name: [] for name in FILES}
    shape = None
    for index, time in enumerate(frames.times):
        if (values := frames.values(index, about["field"])) is None:
            continue
        if shape is not frames.shape(index):
            shape = frames.shape(index)
            factor = (settings.MORPHOLOGY_POINTS / shape.size) ** (1 / shape.dimension)
            fine, refined = shape.linear(int(np.clip(factor, 1, settings.MORPHOLOGY_FACTOR)))
            volume = shape.integral(np.ones(shape.size), measure)
            spectrum = Spectrum(shape, periodic) if about["box"] else None
        # Round-off about the level makes no droplets.
        level = about["level"] + settings.GAP_NOISE * abs(values).max()
        area, volumes, centres = Level(fine, refined(values) - level).phase(measure, periodic)
        row = {"time": time, "phase_fraction": volumes.sum() / volume, "interface_area": area}
        row["droplets"] = len(volumes)
        places = dict(zip("xyz", centres.T, strict=False))
        parts["droplets.csv"].append(
            {"time": np.full(len(volumes), time), "volume": volumes} | places
        )
        if spectrum:
            row["length"], k, S = spectrum(values)
            parts["structure.csv"].append({"time": np.full(len(k), time), "k": k, "S": S})
        parts["morphology.csv"].append(row)
    return {
        name: {column: np.hstack([row[column] for row in rows]) for column in rows[0]}
        for name, rows in parts.items()
        if rows
    }


def coarsening(
    times: np.ndarray, values: np.ndarray, name: str = "length"
) -> tuple[float, float, float] | None:
    """The power law in the last decade of coarsening: its exponent, its factor, and its start."""
    known = (times > 0) & (values > 0)
    times, values = times[known], values[known]
    if len(times) < 3:
        return None
    since = max(times[np.argmin(values * COARSENING[name])], min(times[-1] / 10, times[-3]))
    late = times >= since * (1 - settings.NEARLY)
    if late.sum() < 3:
        return None
    exponent, offset = np.polyfit(np.log(times[late]), np.log(values[late]), 1)
    return float(exponent), float(np.exp(offset)), float(times[late][0])
