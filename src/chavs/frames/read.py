"""Reading solution.h5.

`frames/I` holds the arrays of frame I, and `meshes/I` the points and cells that it is the first to
use. `measured/I` has the field that morphology needs, where the frame lacks it.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import h5py
import numpy as np

from .. import settings
from ..errors import CaseError
from .boxes import Boxes
from .shape import Shape
from .simplices import Simplices

INDICATOR = "error_indicator"


class Frames:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.path = folder / "solution.h5"
        self._shape: tuple[str, Shape] | None = None

    @contextmanager
    def _open(self) -> Iterator[h5py.File]:
        try:
            with h5py.File(self.path, "r", locking=False) as file:
                yield file
        except (OSError, KeyError) as error:
            raise CaseError(f"{self.path}: the file is damaged ({error}); run again") from None

    @cached_property
    def times(self) -> np.ndarray:
        if not self.path.exists():
            return np.zeros(0)
        with self._open() as file:
            return np.array([file[f"frames/{i}"].attrs["time"] for i in range(len(file["frames"]))])

    def index(self, time: float | None, slack: float = settings.NEARLY) -> int:
        """That of the frame within this relative `slack` of a time, by default the last."""
        times = self.times
        if not len(times):
            raise CaseError(f"{self.folder}: no fields were written here; run the case first")
        index = len(times) - 1 if time is None else int(abs(times - time).argmin())
        if time is not None and not abs(times[index] - time) <= slack * abs(time):
            near = ", ".join(f"{t:.10g}" for t in times[max(index - 5, 0) : index + 6])
            raise CaseError(f"{self.folder}: no fields at t = {time:g}; use one such as {near}")
        return index

    def names(self, index: int) -> list[str]:
        with self._open() as file:
            return list(file[f"frames/{index}"])

    def scalars(self, index: int) -> list[str]:
        """The fields and chemical potentials that a frame holds, in the case's order."""
        with self._open() as file:
            return [n for n in file.attrs.get("names", ["u", "q"]) if n in file[f"frames/{index}"]]

    def values(self, index: int, name: str) -> np.ndarray | None:
        """At the points; the error indicator is that of each whole cell."""
        with self._open() as file:
            frame = file[f"frames/{index}"]
            data = frame.get(name, file.get(f"measured/{index}/{name}"))
            step = int(frame.attrs["pieces"]) if name == INDICATOR else 1
            return None if data is None else data[::step]

    def arrays(self, index: int) -> dict[str, np.ndarray]:
        with self._open() as file:
            frame = file[f"frames/{index}"]
            mesh = file[f"meshes/{frame.attrs['mesh']}"]
            arrays = {name: data[()] for name, data in (*mesh.items(), *frame.items())}
            arrays["parent"] = np.arange(len(arrays["cells"])) // frame.attrs["pieces"]
        dimension = arrays["cells"].shape[1] - 1
        vectors = [name for name, data in arrays.items() if data.ndim == 2 and name != "cells"]
        return arrays | {name: arrays[name][:, :dimension] for name in vectors}

    def shape(self, index: int) -> Shape:
        """The same object, for as long as one frame after another has the same mesh."""
        with self._open() as file:
            about = file[f"frames/{index}"].attrs
            if not self._shape or self._shape[0] != about["mesh"]:
                mesh = file[f"meshes/{about['mesh']}"]
                points = mesh["points"]
                d = mesh["cells"].shape[1] - 1
                on_boxes = "lattice" in about
                degree = round((about["pieces"] / math.factorial(d) ** on_boxes) ** (1 / d))
                if on_boxes:
                    counts = ((about["lattice"] - 1) // degree).tolist()
                    shape: Shape = Boxes(points[0, :d], points[-1, :d], counts, degree)
                else:
                    shape = Simplices(points[:, :d], mesh["cells"][()], degree)
                self._shape = (about["mesh"], shape)
        return self._shape[1]
