"""solution.xdmf and solution.h5, which list one folder of frames. Rank 0 writes them.

Both are replaced whole, so that a reader never sees them change. After many small frames that
would cost more than the frames do, and they are then brought up to date less often.
"""

import io
import secrets
import shutil
import time
from collections.abc import Sequence

import h5py

from ..frames.read import FOLDER, INDICATOR, Frames, frame_file, mesh_file
from ..runtime import hdf5
from .directory import Directory, sync
from .log import INTERVAL

FREE_BYTES = 4_000_000  # that files which are replaced may take, beyond those of the frames

_KINDS = {(): "Scalar", (3,): "Vector", (9,): "Tensor"}
_TOPOLOGY = {2: 'Polyline" NodesPerElement="2', 3: "Triangle", 4: "Tetrahedron"}


def new_folder() -> str:
    """Name a folder for a solve's frames. No two solves have the same, so no file is replaced."""
    return f"{FOLDER}/{secrets.token_hex(4)}"


class Index:
    """Lists the frames. `names` are those of the arrays that frames may have, in order."""

    def __init__(self, directory: Directory, names: Sequence[str], series: bool) -> None:
        self._directory = directory
        self._names = names
        self._series = series
        self._folder = ""
        self._entries: list[str] = []
        self._links: list[dict[str, str]] = []  # for each frame
        self._scalars: list[str] = []
        self._listed = 0  # frames in the files
        self._credit = FREE_BYTES  # bytes that they may take
        self._written = time.monotonic()

    def show(self, folder: str, count: int, now: bool = True) -> None:
        """List the first `count` frames of a folder. Unless it is `now`, that may wait."""
        if folder != self._folder or count < len(self._entries):
            self._folder = folder
            self._entries = []
            self._links = []
            self._listed = -1
        for index in range(len(self._entries), count):
            self._add(index)
        late = time.monotonic() - self._written > INTERVAL
        if self._listed != count and (now or late or self._credit > 0 or self._listed < 1):
            self._write()

    def _add(self, index: int) -> None:
        def item(data: h5py.Dataset) -> str:
            kind = "Int" if data.dtype.kind == "i" else "Float"
            return (
                f'<DataItem Dimensions="{" ".join(map(str, data.shape))}" DataType="{kind}"'
                f' Precision="{data.dtype.itemsize}" Format="HDF">'
                f"solution.h5:{data.name}</DataItem>"
            )

        root = self._directory.path
        path = frame_file(root / self._folder, index)
        self._credit += path.stat().st_size
        with hdf5.opened(path) as file:
            self._scalars = list(file.attrs["names"])
            frame = file[f"frames/{index}"]
            mesh = frame.attrs["mesh"]
            mesh_path = mesh_file(root / self._folder, mesh)
            links = {f"{group}/{index}": path for group in file} | {f"meshes/{mesh}": mesh_path}
            parts = [f'<Time Value="{float(frame.attrs["time"])!r}"/>'] * self._series
            with hdf5.opened(mesh_path) as other:
                points, cells = (other[f"meshes/{mesh}/{key}"] for key in ("points", "cells"))
                parts += [
                    f'<Topology TopologyType="{_TOPOLOGY[cells.shape[1]]}"'
                    f' NumberOfElements="{len(cells)}">{item(cells)}</Topology>',
                    f'<Geometry GeometryType="{"XYZ"[: points.shape[1]]}">',
                    f"{item(points)}</Geometry>",
                ]
            known = [name for name in self._names if name in frame]
            for name in known + sorted(set(frame) - set(known)):
                kind = _KINDS[frame[name].shape[1:]]
                centre = "Cell" if name == INDICATOR else "Node"
                parts.append(
                    f'<Attribute Name="{name}" AttributeType="{kind}" Center="{centre}">'
                    f"{item(frame[name])}</Attribute>"
                )
        self._links.append({name: str(p.relative_to(root)) for name, p in links.items()})
        body = "\n  ".join(parts)
        self._entries.append(f'<Grid Name="mesh" GridType="Uniform">\n  {body}\n</Grid>\n')

    def _write(self) -> None:
        self._written = time.monotonic()
        if not self._entries:
            self._directory.remove("solution.xdmf", "solution.h5")
            self._listed = 0
            return
        buffer = io.BytesIO()
        with h5py.File(buffer, "w", libver=hdf5.VERSION) as file:
            file.attrs.update(names=self._scalars, folder=self._folder)
            for name, target in {k: v for links in self._links for k, v in links.items()}.items():
                file[name] = h5py.ExternalLink(target, f"/{name}")
        body = "".join(self._entries)
        if self._series:
            series = '<Grid Name="solution" GridType="Collection" CollectionType="Temporal">'
            body = f"{series}\n{body}</Grid>\n"
        text = f'<?xml version="1.0"?>\n<Xdmf Version="3.0"><Domain>\n{body}</Domain></Xdmf>\n'
        files = {"solution.h5": buffer.getvalue(), "solution.xdmf": text.encode()}
        # The XDMF file must never list a frame that the other lacks.
        for name in list(files)[:: 1 if len(self._entries) > self._listed >= 0 else -1]:
            with self._directory.writing(name) as draft:
                self._credit -= draft.write_bytes(files[name])
        self._listed = len(self._entries)

    def drop_others(self, *folders: str) -> None:
        """Delete all folders of frames but these and the one that is shown."""
        root = self._directory.path
        for path in (root / FOLDER).glob("*"):
            if str(path.relative_to(root)) not in (*folders, self._folder):
                shutil.rmtree(path, ignore_errors=True)


def relist(directory: Directory) -> None:
    """List the frames that a killed run had written but not yet listed."""
    frames = Frames(directory.path)
    if frames.place and len(frames.times) > frames.listed:
        Index(directory, frames.scalars(0), True).show(frames.place, len(frames.times))


def upgraded(directory: Directory, source: Directory) -> str:
    """Return the folder of the source's frames. Format 1 has none, so they are moved into one."""
    if not (path := source.path / "solution.h5").exists():
        return ""
    with hdf5.opened(path) as old:
        if "folder" in old.attrs:
            return str(old.attrs["folder"])
        name = new_folder()
        directory.claim(FOLDER)
        (folder := directory.path / name).mkdir(parents=True)
        files = {mesh_file(folder, key): [f"meshes/{key}"] for key in old["meshes"]}
        for k in old["frames"]:
            files[frame_file(folder, int(k))] = [f"frames/{k}", f"measured/{k}"]
        for target, keys in files.items():
            with h5py.File(target, "w") as file:
                file.attrs["names"] = list(old.attrs.get("names", ["u", "q"]))
                for key in filter(old.__contains__, keys):
                    old.copy(key, file, key)
            sync(target)
    return name
