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

from ..model.problem import Problem
from .directory import Directory, sync
from .subdivision import Subdivision

_TOPOLOGY = {2: 'Polyline" NodesPerElement="2', 3: "Triangle", 4: "Tetrahedron"}


def _padded(array: np.ndarray, columns: int) -> np.ndarray:
    if array.shape[1] >= columns:
        return array
    return np.pad(array, ((0, 0), (0, columns - array.shape[1])))


def _gradients(problem: Problem) -> tuple[str, ...]:
    """The names under which the unknowns' gradients are written. Only u and q have them."""
    return () if problem.case.fields else ("r", "t")


def components(problem: Problem) -> int:
    """How many of a frame's are written."""
    return len(problem.names) + problem.dimension * len(_gradients(problem))


class FieldFile:
    def __init__(self, directory: Directory, problem: Problem) -> None:
        self.directory = directory
        self.series = bool(problem.case.time)
        self._scalars = problem.names
        self._vectors = _gradients(problem)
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
                        file["meshes"].pop(name, None)

    def add(
        self, time: float, subdivision: Subdivision, values: np.ndarray, indicator: np.ndarray
    ) -> None:
        name = str(len(self))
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
            for key, own in zip(self._scalars, values, strict=False):
                yield f"frames/{name}/{key}", own
            if self._vectors:
                vectors = np.split(values[len(self._scalars) :], len(self._vectors))
                for key, own in zip(self._vectors, vectors, strict=True):
                    yield f"frames/{name}/{key}", _padded(own.T, 3)
            pieces = subdivision.attributes["pieces"]
            yield f"frames/{name}/error_indicator", np.repeat(indicator, pieces)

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
                file.attrs["names"] = self._scalars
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
                for key in (f"frames/{last}", f"meshes/{last}"):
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
        for name in (*self._scalars, *self._vectors, "error_indicator"):
            kind = "Vector" if frame[name].ndim == 2 else "Scalar"
            centre = "Cell" if name == "error_indicator" else "Node"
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
