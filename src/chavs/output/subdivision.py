"""The simplices on which frames are written: each cell, split p times along its edges."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ..fem.boxes.space import BoxSpace
from ..fem.space import Fields, Space
from ..mesh.lattice import cube_paths, lattice_weights, piece_points, shared_points

if TYPE_CHECKING:
    from ..fem.simplices.space import SimplexSpace


class Subdivision(Protocol):
    """The pieces of one cell stand together. Only rank 0 has the arrays."""

    attributes: dict[str, Any]  # of each frame

    def mesh(self) -> tuple[np.ndarray, np.ndarray]:
        """The points, and the simplices, which are positively oriented."""

    def gathered(self, fields: Fields, indicator: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[component, point], with the mean where a flux jumps; and the indicator of each cell."""


class OfSimplices:
    def __init__(self, space: "SimplexSpace") -> None:
        self._space = space
        self.attributes = {"pieces": space.degree**space.dimension}

    @cached_property
    def _numbering(self) -> tuple[np.ndarray, np.ndarray]:
        return shared_points(self._space.grid.cells, self._space.degree)

    def mesh(self) -> tuple[np.ndarray, np.ndarray]:
        space = self._space
        d = space.dimension
        first, numbers = self._numbering
        places = lattice_weights(d, space.degree) / space.degree
        points = (places @ space.grid.corners).reshape(-1, d)[first]
        cells = numbers[:, piece_points(d, space.degree)].reshape(-1, d + 1).astype(np.int32)
        corners = points[cells]
        flipped = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
        cells[flipped, :2] = cells[flipped, 1::-1]
        return points, cells

    def gathered(self, fields: Fields, indicator: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        space = self._space
        fields = space.collect(fields)
        if space.ranks.root:
            table = space.element.tabulate(space.element.lattice / space.degree)
            numbers = self._numbering[1].T.ravel()
            sums = [np.bincount(numbers, (table @ field).ravel()) for field in fields]
            fields = np.array(sums).reshape(len(sums), numbers.max() + 1) / np.bincount(numbers)
        return fields, space.collect(indicator)


class OfBoxes:
    """The points form a lattice, with the last axis running fastest."""

    def __init__(self, space: BoxSpace) -> None:
        self._space = space
        self._lattice = space.each("lattice")
        self._shape = [len(family) for family in self._lattice]
        count = math.factorial(space.dimension) * space.degree**space.dimension
        self.attributes = {"pieces": count, "lattice": self._shape}

    def mesh(self) -> tuple[np.ndarray, np.ndarray]:
        space = self._space
        d = space.dimension
        ends = zip(space.grid.low, space.grid.high, self._shape, strict=True)
        axes = np.meshgrid(*(np.linspace(*own) for own in ends), indexing="ij", copy=False)
        numbers = np.arange(math.prod(self._shape), dtype=np.int32).reshape(self._shape)
        paths = cube_paths(numbers.shape).astype(np.int32)
        of_cells = numbers[(slice(0, -1, space.degree),) * d].reshape(-1, 1, 1, 1)
        in_cell = numbers[(slice(space.degree),) * d].reshape(-1, 1, 1) + paths
        return np.stack(axes, axis=-1).reshape(-1, d), (of_cells + in_cell).reshape(-1, d + 1)

    def gathered(self, fields: Fields, indicator: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        space = self._space
        tensors = space.tensors
        broken = space.each("broken")
        values = np.empty((len(fields), math.prod(self._shape) * space.ranks.root))
        for own, field in zip(values, fields, strict=True):
            summed = space.function(field.against(broken), broken)  # far cheaper for each term
            own[:] = tensors.gather(summed.against(self._lattice), self._lattice).ravel()
        centres = space.each("centres")
        return values, tensors.gather(indicator.reshape(tensors.shape(centres)), centres).ravel()


def subdivide(space: Space) -> Subdivision:
    return OfBoxes(space) if isinstance(space, BoxSpace) else OfSimplices(space)  # type: ignore[arg-type]
