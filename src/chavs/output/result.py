"""Reading a run's output directory back."""

import json
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..errors import CaseError
from .tables import read_columns


class Result:
    """The results in a directory. Tables are dictionaries of columns."""

    def __init__(self, directory: str | Path) -> None:
        self.directory = Path(directory).absolute()
        try:
            self.summary: dict[str, Any] = json.loads((self.directory / "summary.json").read_text())
            self.summary["status"]
        except (OSError, ValueError, LookupError, TypeError):
            cure = "name the output directory of a run"
            raise CaseError(f"{directory}: no readable summary.json here; {cure}") from None

    @cached_property
    def history(self) -> dict[str, np.ndarray]:
        return read_columns(self.directory / "history.csv")

    @cached_property
    def probes(self) -> dict[str, np.ndarray]:
        return read_columns(self.directory / "probes.csv")

    @cached_property
    def convergence(self) -> dict[str, np.ndarray]:
        return read_columns(self.directory / "convergence.csv")

    @cached_property
    def accuracy(self) -> dict[str, np.ndarray]:
        return read_columns(self.directory / "accuracy.csv")

    @cached_property
    def times(self) -> np.ndarray:
        """Those at which fields were written."""
        if not (self.directory / "solution.h5").exists():
            return np.zeros(0)
        with self._open() as file:
            return np.array([file[f"frames/{i}"].attrs["time"] for i in range(len(file["frames"]))])

    def fields(self, time: float | None = None) -> dict[str, np.ndarray]:
        """The subdivided mesh and the fields on it, at one of `times`; by default the last."""
        near = np.flatnonzero(np.isclose(self.times, self.times if time is None else time, 1e-9, 0))
        if not len(near):
            raise CaseError(f"{self.directory}: no fields at t = {time}; they are at {self.times}")
        with self._open() as file:
            frame = file[f"frames/{near[-1]}"]
            mesh = file[f"meshes/{frame.attrs['mesh']}"]
            fields = {name: data[()] for name, data in (*mesh.items(), *frame.items())}
            fields["parent"] = np.arange(len(fields["cells"])) // frame.attrs["pieces"]
        dimension = fields["cells"].shape[1] - 1
        vectors = [name for name, data in fields.items() if data.ndim == 2 and name != "cells"]
        return fields | {name: fields[name][:, :dimension] for name in vectors}

    def _drawable(self, time: float) -> dict[str, np.ndarray]:
        """The `fields`; but of boxes in 2D or 3D, whose simplices are many, just one plane.

        Its arrays are [x, y], on the lattice of points or of cells, and `points` are two corners.
        """
        with self._open() as file:
            frame = file[f"frames/{np.flatnonzero(self.times == time)[-1]}"]
            if len(shape := frame.attrs.get("lattice", ())) < 2:
                return self.fields(time)
            points = file[f"meshes/{frame.attrs['mesh']}/points"]
            indicator = frame["error_indicator"][:: frame.attrs["pieces"]]
            degree = round((np.prod(shape - 1) / len(indicator)) ** (1 / len(shape)))
            planes = {name: frame[name][()].reshape(shape) for name in self._names()}
            planes["error_indicator"] = indicator.reshape((shape - 1) // degree)
            planes["parent"] = np.arange(len(indicator)).reshape((shape - 1) // degree)
            for name, array in planes.items() if len(shape) == 3 else ():
                middle = array.shape[2] // 2
                between = name in frame and name != "error_indicator" and shape[2] % 2 == 0
                planes[name] = array[..., middle - between : middle + 1].mean(axis=2)
            return planes | {
                "points": points[[0, len(points) - 1]],
                "count": np.array(len(indicator)),
            }

    def _names(self) -> list[str]:
        """The names of the fields and their chemical potentials, in the case's order."""
        with self._open() as file:
            return list(file.attrs.get("names", ["u", "q"]))

    def _open(self) -> h5py.File:
        return h5py.File(self.directory / "solution.h5", "r", locking=False)
