"""The files of one solve's frames, which all ranks write and which then never change."""

import secrets
from pathlib import Path

import numpy as np

from ..case.fields import frame_names, gradient_names
from ..drivers.events import Frame
from ..fem.space import Fields, Space
from ..fem.subdivision import Subdivision
from ..frames.read import FOLDER, INDICATOR, frame_file, mesh_file
from ..measure.measures import about_morphology
from ..model.problem import Problem
from ..runtime import hdf5
from ..runtime.exchange import Portion, ToStore


def new_folder() -> str:
    """Within the output directory. No two solves have the same, so no file is replaced."""
    return f"{FOLDER}/{secrets.token_hex(4)}"


def _padded(portion: Portion, columns: int) -> Portion:
    missing = max(columns - portion.values.shape[1], 0)
    return portion._replace(values=np.pad(portion.values, ((0, 0), (0, missing))))


def _repeated(portion: Portion, times: int) -> Portion:
    return Portion(portion.values.repeat(times), portion.start * times, portion.length * times)


class FrameWriter:
    def __init__(self, problem: Problem) -> None:
        specs = [field.spec for field in problem.material.fields]
        count = len(problem.names)
        d = problem.dimension
        self._ranks = problem.ranks
        self._scalars = problem.names
        self.every = frame_names(specs)
        self._shown = problem.case.output.fields or self.every
        measured = (about_morphology(problem) or {}).get("field")
        places = {name: [index] for index, name in enumerate(problem.names)}
        for index, name in enumerate(gradient_names(specs)):
            places[name] = [count + index * d + axis for axis in range(d)]
        # The components of a frame's fields that make up each array at the points.
        self._arrays = {k: own for k, own in places.items() if k in (*self._shown, measured)}
        self._mesh: tuple[Space, Path, Subdivision, int] | None = None

    def write(self, folder: Path, index: int, frame: Frame, fields: Fields) -> None:
        if not self._mesh or self._mesh[0] is not frame.space or self._mesh[1] != folder:
            self._mesh = (frame.space, folder, frame.discretisation.subdivision(), index)
            self._write_mesh(self._mesh[2], folder, index)
        *_, subdivision, mesh = self._mesh
        arrays: ToStore = {}
        for name, places in self._arrays.items():
            own = [subdivision.at_points(fields[place]) for place in places]
            if name not in self._scalars:
                own[0] = _padded(own[0]._replace(values=np.transpose([p.values for p in own])), 3)
            arrays[f"{'frames' if name in self._shown else 'measured'}/{index}/{name}"] = own[0]
        if INDICATOR in self._shown:
            on_cells = subdivision.on_cells(frame.indicator())
            arrays[f"frames/{index}/{INDICATOR}"] = _repeated(
                on_cells, subdivision.attributes["pieces"]
            )
        about = {"time": frame.time, "mesh": str(mesh), **subdivision.attributes}
        attributes = {f"frames/{index}": about, "/": {"names": self._scalars}}
        hdf5.write(self._ranks, frame_file(folder, index), arrays, attributes)

    def _write_mesh(self, subdivision: Subdivision, folder: Path, index: int) -> None:
        points, cells = subdivision.mesh()
        arrays: ToStore = {
            f"meshes/{index}/points": _padded(points, 2),
            f"meshes/{index}/cells": cells,
        }
        hdf5.write(self._ranks, mesh_file(folder, index), arrays)
