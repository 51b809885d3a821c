"""Reading a run's output directory back."""

import json
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import CaseError
from ..frames.read import Frames
from ..frames.shape import grid_points
from ..mesh.grid import describe
from .tables import read_columns


class Result:
    """The results of a run. Tables are dictionaries of columns, and empty if it has none.

    Args:
        directory: The run's output directory.

    Raises:
        CaseError: It has no readable summary.json.
    """

    def __init__(self, directory: str | Path) -> None:
        self.directory = Path(directory).absolute()
        self._frames = Frames(self.directory)
        try:
            self.summary: dict[str, Any] = json.loads((self.directory / "summary.json").read_text())
            self.summary["status"]
        except (OSError, ValueError, LookupError, TypeError):
            cure = "name the output directory of a run"
            raise CaseError(f"{directory}: no readable summary.json here; {cure}") from None

    @cached_property
    def history(self) -> dict[str, np.ndarray]:
        """The columns of history.csv, with a row for each slab."""
        return read_columns(self.directory / "history.csv")

    @cached_property
    def probes(self) -> dict[str, np.ndarray]:
        """The columns of probes.csv, with a row for each output time and point."""
        return read_columns(self.directory / "probes.csv")

    @cached_property
    def convergence(self) -> dict[str, np.ndarray]:
        """The columns of convergence.csv, with a row for each level or rung."""
        return read_columns(self.directory / "convergence.csv")

    @cached_property
    def accuracy(self) -> dict[str, np.ndarray]:
        """The columns of accuracy.csv, with a row for each output time."""
        return read_columns(self.directory / "accuracy.csv")

    @cached_property
    def morphology(self) -> dict[str, np.ndarray]:
        """The columns of morphology.csv, with a row for each frame."""
        return self._measured("morphology.csv")

    @cached_property
    def droplets(self) -> dict[str, np.ndarray]:
        """The columns of droplets.csv, with a row for each droplet in each frame."""
        return self._measured("droplets.csv")

    @cached_property
    def grains(self) -> dict[str, np.ndarray]:
        """The columns of grains.csv, with a row for each grain in each frame."""
        return read_columns(self.directory / "grains.csv")

    def _measured(self, name: str) -> dict[str, np.ndarray]:
        """A table of morphology. A run that has not ended has only the frames to give it."""
        if (self.directory / "morphology.csv").exists():
            return read_columns(self.directory / name)
        return self._from_frames.get(name, {})

    @cached_property
    def _from_frames(self) -> dict[str, dict[str, np.ndarray]]:
        if not ((about := self.summary.get("morphology", {})) or self.grains):
            return {}
        from ..frames.slices import Slices
        from ..measure.morphology import morphology
        from ..runtime.ranks import world

        return morphology(Slices(self.directory, world().alone), about)

    @property
    def times(self) -> np.ndarray:
        """The times at which fields were written."""
        return self._frames.times

    def fields(self, time: float | None = None) -> dict[str, np.ndarray]:
        """Read the frame at one of `times`, by default the last.

        Returns:
            Its arrays by name, with the `points`, `cells` and `parent` of the subdivided mesh.

        Raises:
            CaseError: No frame has that time.
        """
        return self._frames.arrays(self._frames.index(time))

    def sample(self, points: ArrayLike, time: float | None = None) -> dict[str, np.ndarray]:
        """Evaluate the frame at one of `times`, by default the last, at points[point, axis].

        Returns:
            The values [point] of each field and chemical potential, by name.

        Raises:
            CaseError: No frame has that time, or a point lies outside the domain.
        """
        index = self._frames.index(time)
        shape = self._frames.shape(index)
        d = shape.dimension
        x = np.array(points, float, ndmin=1)
        x = x[:, None] if d == 1 == x.ndim else np.atleast_2d(x)
        if x.shape[1:] != (d,) or not np.isfinite(x).all():
            cure = f"give points with {d} finite coordinate(s), as in {[[0.5] * d]}"
            raise CaseError(f"sample: {cure}")
        found = self._each(index, lambda values: shape.at(values, x), lambda: x)
        if len(outside := [i for v in found.values() for i in np.flatnonzero(np.isnan(v))[:1]]):
            raise CaseError(f"sample: {describe(x[outside[0]])} lies outside the domain; remove it")
        return found

    def grid(self, shape: int | Sequence[int], time: float | None = None) -> dict[str, np.ndarray]:
        """Evaluate the frame at `time` at the centres of `shape` equal cells over the bounding box.

        Returns:
            The values [x, y, z] of each field and chemical potential, with NaN outside the domain.

        Raises:
            CaseError: No frame has that time, or `shape` is not one count, or one for each axis.
        """
        index = self._frames.index(time)
        mesh = self._frames.shape(index)
        counts = np.full(mesh.dimension, shape) if np.ndim(shape) == 0 else np.array(shape)
        if counts.shape != (mesh.dimension,) or counts.dtype.kind != "i" or counts.min() < 1:
            raise CaseError(f"grid: give a count for each axis, as in {(64,) * mesh.dimension}")
        axes = mesh.centres(counts.tolist())
        return self._each(index, mesh.sampler(axes).values, lambda: grid_points(axes))

    def _each(
        self, index: int, read: Callable[[Any], np.ndarray], points: Callable[[], np.ndarray]
    ) -> dict[str, np.ndarray]:
        frames, found = self._frames, {}
        for name in frames.scalars(index):
            found[name] = read(values := frames.values(index, name))
            if values is not None and frames.is_label(index, name):
                nearest = values[frames.shape(index).nearest(points())]
                found[name] = 0 * found[name] + nearest.reshape(found[name].shape)
        return found
