"""The preconditioner's modes on the sides, where one law is held and another is not.

Such a side has a dof for each mode along it, which is coupled to one row of interior modes. So its
Schur complement is a small matrix for each of them. That makes the preconditioner exact where this
happens along one axis. The coupling between different sides is left to GMRES.
"""

from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ..fem.timebasis import mix
from ..model.places import AXES
from .derivative import each
from .preconditioner import FastDiagonalisation


class Face(NamedTuple):
    """The modes that share one end function. Arrays on it have one entry along its axis."""

    axis: int
    coupled: np.ndarray  # the stiffness of that function against each mode of the axis
    own: np.ndarray  # 1 for that function, and 0 for the other modes
    stiffness: np.ndarray  # [unknown, unknown]: what multiplies the stiffness along the axis


class Sides:
    """For one field. Its unknowns, and its residuals, are [law and time mode, ...]."""

    def __init__(self, preconditioner: FastDiagonalisation, group: list[int]) -> None:
        self._preconditioner = preconditioner
        self._group = group
        space = self._space = preconditioner.space
        T = preconditioner.slab.basis.of_ramps
        k = len(T)
        self._faces = []
        for axis, line in enumerate(space.lines):
            slopes = line.slope(line.modes).source
            blocks = [[preconditioner.factors[a, b][AXES[axis]] for b in group] for a in group]
            stiffness = np.block([[t * T + i * np.eye(k) for t, i in row] for row in blocks])
            for mode in np.flatnonzero(line.at_ends.any(axis=0)):
                if not preconditioner.walls.holds[axis][line.at_ends[:, mode]][:, group].all():
                    vectors = (slopes[:, mode] @ slopes, np.eye(len(line.modes))[mode])
                    coupled, own = (space.tensors.along(space.modes, axis, v) for v in vectors)
                    self._faces.append(Face(axis, coupled, own, stiffness))
        free = np.repeat(preconditioner.walls.free[group], k, axis=0)
        self._where = np.flatnonzero(free.any(axis=0) & ~preconditioner.walls.interior)
        matrices = np.zeros((len(self._where), len(free), len(free)))
        for i, a in enumerate(group):
            for j, b in enumerate(group):
                t, one = (self._picked(part) for part in preconditioner.symbol(a, b))
                block = np.multiply.outer(t, T) + np.multiply.outer(one, np.eye(k))
                matrices[:, i * k : (i + 1) * k, j * k : (j + 1) * k] = block
        for face in self._faces:
            for j, column in enumerate(face.stiffness.T):
                load = np.multiply.outer(column, np.broadcast_to(face.coupled, space.mode_shape))
                answer = self._onto(face, self._interior(load, False), False)
                matrices[:, :, j] -= self._picked(answer).T
        free = free[:, self._where].T
        both = free[:, None] & free[..., None]
        self._inverses = np.linalg.inv(np.where(both, matrices, np.eye(free.shape[1]))) * both

    def _picked(self, a: np.ndarray | float) -> np.ndarray:
        shape = np.broadcast_shapes(np.shape(a), self._space.mode_shape)
        index: Any = (..., *np.unravel_index(self._where, self._space.mode_shape))
        return np.broadcast_to(a, shape)[index]

    def _interior(self, b: np.ndarray, transpose: bool) -> np.ndarray:
        parts = dict(zip(self._group, np.split(b, len(self._group)), strict=True))
        return self._preconditioner.solve(parts, self._group, transpose).reshape(b.shape)

    def _summed(self, a: np.ndarray, axis: int) -> np.ndarray:
        """Along an axis, which the ranks share if it is x."""
        sums = a.sum(axis=1 + axis, keepdims=True)
        return sums if axis else self._space.ranks.totals(sums)

    def _onto(self, face: Face, x: np.ndarray, transpose: bool) -> np.ndarray:
        """What interior modes add to a face's equations."""
        matrix = face.stiffness.T if transpose else face.stiffness
        return mix(matrix, self._summed(x * face.coupled, face.axis)) * face.own

    def _from(self, face: Face, x: np.ndarray, transpose: bool) -> np.ndarray:
        matrix = face.stiffness.T if transpose else face.stiffness
        return mix(matrix, self._summed(x * face.own, face.axis)) * face.coupled

    def solve(self, b: Mapping[int, np.ndarray], transpose: bool) -> dict[int, np.ndarray]:
        space = self._space
        whole = np.concatenate([b[law] for law in self._group])
        x = self._interior(whole, transpose)
        left = reduce(np.subtract, (self._onto(f, x, transpose) for f in self._faces), whole)
        inverses = self._inverses.mT if transpose else self._inverses
        on_sides = np.zeros((len(x), space.size))
        on_sides[:, self._where] = each(np.moveaxis(inverses, 0, -1), self._picked(left))
        on_sides = space.modal(on_sides)
        load = reduce(np.add, (self._from(f, on_sides, transpose) for f in self._faces))
        x += on_sides - self._interior(load, transpose)
        return dict(zip(self._group, np.split(x, len(self._group)), strict=True))
