"""Reading a run's frames.

In solution.h5, `frames/I` holds the arrays of frame I, and `meshes/I` the points and cells that it
is the first to use. `measured/I` has the field that morphology needs, where the frame lacks it. In
format 2 those are links to the files of one folder, which may hold later frames too.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..errors import CaseError
from ..formula.names import AXES, GRAIN_ARRAYS, VECTORS, components
from ..roundoff import NEARLY
from ..runtime.hdf5 import opened
from .boxes import Boxes
from .shape import Shape
from .simplices import Simplices

TYPED_TIME = 2e-3  # relative: a time that is typed with three digits still finds its frame

INDICATOR = "error_indicator"
FOLDER = "solution.frames"


def frame_file(folder: Path, index: int) -> Path:
    """Return the path of a frame's file."""
    return folder / f"frame-{index}.h5"


def mesh_file(folder: Path, name: int | str) -> Path:
    """Return the path of a mesh's file."""
    return folder / f"mesh-{name}.h5"


def written(folder: Path, first: int = 0) -> list[int]:
    """List the frames that a folder has, from that one on."""
    return list(takewhile(lambda index: frame_file(folder, index).exists(), count(first)))


def degree_of(about: dict[str, Any], dimension: int) -> int:
    """Return the degree of a frame's polynomials, from its attributes."""
    boxes = math.factorial(dimension) if "lattice" in about else 1
    return round((about["pieces"] / boxes) ** (1 / dimension))


class Frames:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.path = folder / "solution.h5"
        self._about: dict[int, dict[str, Any]] = {}
        self._shape: tuple[str, Shape] | None = None

    @contextmanager
    def _open(self, path: Path) -> Iterator[h5py.File]:
        try:
            with opened(path) as file:
                yield file
        except FileNotFoundError:
            cure = f"the results have been replaced, or were copied without {FOLDER}"
            raise CaseError(f"{path}: no such file; {cure}") from None
        except (OSError, KeyError) as error:
            raise CaseError(f"{path}: the file is damaged ({error}); run again") from None

    @cached_property
    def _index(self) -> tuple[str, int]:
        if not self.path.exists():
            return "", 0
        with self._open(self.path) as file:
            return str(file.attrs.get("folder", "")), len(file["frames"])

    @property
    def place(self) -> str:
        """The folder of the frames' files; none in format 1."""
        return self._index[0]

    @property
    def listed(self) -> int:
        """The number of frames in solution.h5."""
        return self._index[1]

    @contextmanager
    def _frame(self, index: int) -> Iterator[h5py.Group]:
        path = frame_file(self.folder / self.place, index) if self.place else self.path
        with self._open(path) as file:
            yield file[f"frames/{index}"]

    @contextmanager
    def mesh(self, name: str) -> Iterator[h5py.Group]:
        """Open the group of a mesh."""
        path = mesh_file(self.folder / self.place, name) if self.place else self.path
        with self._open(path) as file:
            yield file[f"meshes/{name}"]

    def about(self, index: int) -> dict[str, Any]:
        """Return a frame's `time`, `mesh`, `pieces` of a cell, and on boxes its `lattice`."""
        if index not in self._about:
            with self._frame(index) as frame:
                self._about[index] = dict(frame.attrs)
        return self._about[index]

    @cached_property
    def times(self) -> np.ndarray:
        """The times of all frames, also those that a killed run has not listed."""
        later = written(self.folder / self.place, self.listed) if self.place else []
        return np.array([self.about(index)["time"] for index in (*range(self.listed), *later)])

    def index(self, time: float | None, slack: float = NEARLY) -> int:
        """Find the frame within this relative `slack` of a time, by default the last."""
        times = self.times
        if not len(times):
            raise CaseError(f"{self.folder}: no fields were written here; run the case first")
        index = len(times) - 1 if time is None else int(abs(times - time).argmin())
        if time is not None and not abs(times[index] - time) <= slack * abs(time):
            near = ", ".join(f"{t:.10g}" for t in times[max(index - 5, 0) : index + 6])
            raise CaseError(f"{self.folder}: no fields at t = {time:g}; use one such as {near}")
        return index

    def names(self, index: int) -> list[str]:
        """List a frame's arrays, and the components of its vector and its stress."""
        with self._frame(index) as frame:
            return sorted({*frame, *self._components(frame)})

    def is_label(self, index: int, name: str) -> bool:
        """Say whether an array holds the numbers of grains, which must not be interpolated."""
        return name == "grain" and self.is_of_grains(index, name)

    def is_of_grains(self, index: int, name: str) -> bool:
        """Say whether an array stands for a polycrystal's members, and is no field of that name."""
        return name in GRAIN_ARRAYS and "grains" in self.about(index)

    def components(self, index: int) -> list[str]:
        """List the components of a frame's displacement, stress or velocity."""
        with self._frame(index) as frame:
            return [name for name in self._components(frame) if name not in frame]

    def _components(self, frame: h5py.Group) -> dict[str, tuple[str, int]]:
        """Return the array and the column of each component of the vector and of the stress."""
        arrays = [name for name in (*VECTORS, "stress") if name in frame and frame[name].ndim > 1]
        if not arrays:
            return {}
        with self.mesh(frame.attrs["mesh"]) as mesh:
            d = mesh["cells"].shape[1] - 1
        columns = {(name, axis): AXES.index(axis) for name in VECTORS for axis in AXES[:d]}
        columns |= {("stress", c): 3 * AXES.index(c[0]) + AXES.index(c[1]) for c in components(d)}
        return {
            f"{name}_{part}": (name, i) for (name, part), i in columns.items() if name in arrays
        }

    def scalars(self, index: int) -> list[str]:
        """List the scalars that a frame holds, in the case's order, and then those components."""
        with self._frame(index) as frame:
            names = frame.file.attrs.get("names", ["u", "q"])
            own = [name for name in names if name in frame and frame[name].ndim == 1]
            return list(dict.fromkeys([*own, *self._components(frame)]))

    def values(self, index: int, name: str, rows: slice = slice(None)) -> np.ndarray | None:
        """Read an array at those points, or the error indicator on those whole cells."""
        with self._frame(index) as frame:
            if (data := frame.get(name, frame.file.get(f"measured/{index}/{name}"))) is None:
                array, column = self._components(frame).get(name, ("", 0))
                return frame[array][rows][:, column] if array else None
            step = int(frame.attrs["pieces"]) if name == INDICATOR else 1
            start, stop, stride = rows.indices(len(data) // step)
            return data[start * step : stop * step : stride * step]

    def arrays(self, index: int) -> dict[str, np.ndarray]:
        """Read a whole frame, with its mesh."""
        with self._frame(index) as frame, self.mesh(frame.attrs["mesh"]) as mesh:
            arrays = {name: data[()] for name, data in (*mesh.items(), *frame.items())}
            arrays["parent"] = np.arange(len(arrays["cells"])) // frame.attrs["pieces"]
        dimension = arrays["cells"].shape[1] - 1
        vectors = [
            k for k, data in arrays.items() if data.shape[1:] in ((2,), (3,)) and k != "cells"
        ]
        return arrays | {name: arrays[name][:, :dimension] for name in vectors}

    def shape(self, index: int) -> Shape:
        """Return a frame's mesh: the same object, while one frame after another has the same."""
        about = self.about(index)
        if not self._shape or self._shape[0] != about["mesh"]:
            with self.mesh(about["mesh"]) as mesh:
                points = mesh["points"]
                d = mesh["cells"].shape[1] - 1
                degree = degree_of(about, d)
                if "lattice" in about:
                    sizes = about["lattice"].tolist()
                    strides = [math.prod(sizes[axis + 1 :]) for axis in range(d)]
                    lines = [points[: sizes[i] * n : degree * n, i] for i, n in enumerate(strides)]
                    shape: Shape = Boxes(lines, degree)
                else:
                    shape = Simplices(points[:, :d], mesh["cells"][()], degree)
            self._shape = (about["mesh"], shape)
        return self._shape[1]
