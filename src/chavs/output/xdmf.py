"""solution.xdmf and solution.h5.

HDF5 files do not survive being killed in mid-write. So frames are added to a hidden copy, which
then trades places with the visible file; that one is brought up to date with the next frame.
"""

import errno
import io
import os
import shutil
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from ..case.fields import frame_names, gradient_names
from ..frames.read import INDICATOR
from ..measure.measures import about_morphology
from ..model.problem import Problem
from .directory import Directory, sync
from .subdivision import Subdivision

_TOPOLOGY = {2: 'Polyline" NodesPerElement="2', 3: "Triangle", 4: "Tetrahedron"}


def _padded(array: np.ndarray, columns: int) -> np.ndarray:
    if array.shape[1] >= columns:
        return array
    return np.pad(array, ((0, 0), (0, columns - array.shape[1])))


class Contents:
    """What the frames of a problem hold."""

    def __init__(self, problem: Problem) -> None:
        given = [field.given for field in problem.material.fields]
        count = len(problem.names)
        d = problem.dimension
        self.scalars = problem.names
        self.every = frame_names(given)
        self.shown = problem.case.output.fields or self.every
        measured = (about_morphology(problem) or {}).get("field")
        places = {name: [index] for index, name in enumerate(problem.names)}
        for index, name in enumerate(gradient_names(given)):
            places[name] = [count + index * d + axis for axis in range(d)]
        # The components of a frame's fields that make up each array at the points.
        self.arrays = {name: own for name, own in places.items() if name in (*self.shown, measured)}
        self.components = [index for own in self.arrays.values() for index in own]


class FieldFile:
    def __init__(self, directory: Directory, contents: Contents, series: bool) -> None:
        self.directory = directory
        self.series = series
        self._contents = contents
        self._path = directory.path / "solution.h5"
        self._copy = directory.private / "copy.h5"
        self._subdivision: Subdivision | None = None
        self._entries: list[str] = []
        self._mesh = ""
        self.close()

    def __len__(self) -> int:
        return len(self._entries)

    def close(self) -> None:
        self._copy.unlink(missing_ok=True)

    def keep(self, frames: int) -> None:
        """Drop all but the first frames."""
        self.close()
        self._subdivision = None
        self._entries = []
        if not frames:
            self.directory.remove("solution.xdmf")
            self.directory.remove("solution.h5")
            return
        with h5py.File(self._path, "r", locking=False) as file:
            self._entries = [self._entry(file, index) for index in range(frames)]
            surplus = [name for name in file["frames"] if int(name) >= frames]
        self._write_index()
        if surplus:
            with self.directory.writing(self._path.name) as draft:
                shutil.copyfile(self._path, draft)
                with h5py.File(draft, "a", locking=False) as file:
                    for name in surplus:
                        del file["frames"][name]
                        file.pop(f"meshes/{name}", None)
                        file.pop(f"measured/{name}", None)

    def add(
        self, time: float, subdivision: Subdivision, values: np.ndarray, indicator: np.ndarray
    ) -> None:
        name = str(len(self))
        contents = self._contents
        new_mesh = subdivision is not self._subdivision
        if new_mesh:
            self._subdivision = subdivision
            self._mesh = name

        def arrays() -> Iterator[tuple[str, np.ndarray]]:
            """One at a time, since they are large."""
            if new_mesh:
                points, cells = subdivision.mesh()
                yield f"meshes/{name}/points", _padded(points, 2)
                yield f"meshes/{name}/cells", cells
                del points, cells
            rows = iter(values)
            for key, places in contents.arrays.items():
                own = [next(rows) for _ in places]
                group = "frames" if key in contents.shown else "measured"
                scalar = key in contents.scalars
                yield f"{group}/{name}/{key}", own[0] if scalar else _padded(np.transpose(own), 3)
            if INDICATOR in contents.shown:
                pieces = subdivision.attributes["pieces"]
                yield f"frames/{name}/{INDICATOR}", np.repeat(indicator, pieces)

        try:
            if self._entries and not self._copy.exists():
                shutil.copyfile(self._path, self._copy)
            with _Guarded(self._copy) as raw, h5py.File(raw, "a" if self._entries else "w") as file:
                self._catch_up(file)
                for key, array in arrays():
                    file[key] = array
                file[f"frames/{name}"].attrs.update(
                    time=time, mesh=self._mesh, **subdivision.attributes
                )
                file.attrs["names"] = contents.scalars
                entry = self._entry(file, len(self))
            self._swap()
        except OSError as error:
            self.close()
            error.filename = str(self._path)
            raise
        self._entries.append(entry)
        self._write_index()

    def _catch_up(self, file: h5py.File) -> None:
        last = len(self) - 1
        if self._entries and f"frames/{last}" not in file:
            with h5py.File(self._path, "r", locking=False) as visible:
                for key in (f"frames/{last}", f"meshes/{last}", f"measured/{last}"):
                    if key in visible:
                        visible.copy(key, file, key)

    def _swap(self) -> None:
        sync(self._copy)
        spare = self._copy.with_name("spare.h5")
        spare.unlink(missing_ok=True)
        try:
            os.link(self._path, spare)
        except OSError:  # no file yet, or no hard links here: the next frame makes a copy
            pass
        self._copy.replace(self.directory.claim(self._path.name))
        if spare.exists():
            spare.replace(self._copy)

    def _entry(self, file: h5py.File, index: int) -> str:
        def item(data: h5py.Dataset) -> str:
            kind = "Int" if data.dtype.kind == "i" else "Float"
            return (
                f'<DataItem Dimensions="{" ".join(map(str, data.shape))}" DataType="{kind}"'
                f' Precision="{data.dtype.itemsize}" Format="HDF">'
                f"solution.h5:{data.name}</DataItem>"
            )

        frame = file[f"frames/{index}"]
        points, cells = (file[f"meshes/{frame.attrs['mesh']}/{key}"] for key in ("points", "cells"))
        parts = [
            *[f'<Time Value="{float(frame.attrs["time"])!r}"/>'] * self.series,
            f'<Topology TopologyType="{_TOPOLOGY[cells.shape[1]]}" NumberOfElements="{len(cells)}">'
            f"{item(cells)}</Topology>",
            f'<Geometry GeometryType="{"XYZ"[: points.shape[1]]}">{item(points)}</Geometry>',
        ]
        for name in filter(frame.__contains__, self._contents.every):
            kind = "Vector" if frame[name].ndim == 2 else "Scalar"
            centre = "Cell" if name == INDICATOR else "Node"
            parts.append(
                f'<Attribute Name="{name}" AttributeType="{kind}" Center="{centre}">'
                f"{item(frame[name])}</Attribute>"
            )
        return '<Grid Name="mesh" GridType="Uniform">\n  ' + "\n  ".join(parts) + "\n</Grid>\n"

    def _write_index(self) -> None:
        body = "".join(self._entries)
        if self.series:
            series = '<Grid Name="solution" GridType="Collection" CollectionType="Temporal">'
            body = f"{series}\n{body}</Grid>\n"
        text = f'<?xml version="1.0"?>\n<Xdmf Version="3.0"><Domain>\n{body}</Domain></Xdmf>\n'
        self.directory.write("solution.xdmf", text)


class _Guarded(io.FileIO):
    """Keeps write errors from HDF5, which cannot close a file after one, and raises them after."""

    def __init__(self, path: Any) -> None:
        super().__init__(path, "r+" if path.exists() else "w+")
        self.error: OSError | None = None

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        try:
            done = 0
            while done < len(view) and not self.error:
                done += super().write(view[done:])
        except OSError as error:
            self.error = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0

    def __exit__(self, *details: Any) -> None:
        self.close()
        if self.error:
            raise OSError(self.error.errno or errno.EIO, self.error.strerror)
