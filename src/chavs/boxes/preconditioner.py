"""The preconditioner on boxes: L with its coefficients frozen at their means, block by block.

Each mode is then a small system of its own, which inverse.py solves.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..fem import mix
from ..formula.program import ONE
from ..kernels.sums import Term, combine
from ..method import REGULARISATION, MeanCoefficients
from ..model import AXES, RATE, VALUE
from ..runtime import timing
from .derivative import Entry, Remainder, each
from .inverse import INSIDE, entry_name, inverse
from .residual import BoxResidual

Symbol = Any  # a number for each mode, or one for all
Factors = Mapping[int, float] | np.ndarray  # one for each law


class FastDiagonalisation:
    """Inverts P in single precision, for scaled unknowns and residuals [law][time mode, ...]."""

    @timing.phase("preconditioner")
    def __init__(
        self, residual: BoxResidual, laws: tuple[int, ...], averages: MeanCoefficients
    ) -> None:
        self.slab = slab = residual.slab
        self.walls = residual.walls
        self.space = residual.space
        self.groups = [
            g for block in slab.problem.blocks if block.first in laws for g in block.groups
        ]
        self._group_of = {law: group for group in self.groups for law in group}
        scalings = (block.energy_scaling(averages, slab.length) for block in slab.problem.blocks)
        rows, columns = map(np.concatenate, zip(*scalings, strict=True))
        linear = {(t.output, t.input): t.factor for t in slab.kernel.linear}
        linear = {entry: factor for entry, factor in linear.items() if self._takes(entry)}
        means = self._means(residual)
        self.remainder = Remainder(laws, means, linear, rows, columns)

        # By the laws of row and column, and by VALUE or axis: the factors of T and of the identity.
        self.factors: dict[tuple[int, int], dict[str, np.ndarray]]
        self.factors = defaultdict(lambda: defaultdict(lambda: np.zeros(2)))
        for (output, slot), factor in [*linear.items(), *means.items()]:
            factor *= columns[slot.law] / rows[output.law] * self.space.part(output.part)[1] ** 2
            in_time: list[float] = [1, 0] if slab.evolves(slot.law) else [0, 1]
            in_time = [0, 1 / slab.length] if slot.part == RATE else in_time
            self.factors[output.law, slot.law][output.part] += factor * np.array(in_time)
        self._inverses: dict[tuple[int, int], np.ndarray] = {}
        for group in self.groups:
            self._invert(group)

    def _takes(self, entry: Entry) -> bool:
        """Whether a term is within one field, and keeps the modes apart."""
        output, slot = entry
        return slot.law in self._group_of.get(output.law, ()) and output.part == slot.in_space.part

    def _means(self, residual: BoxResidual) -> dict[Entry, float]:
        """Average the derivatives over the slab. A mobility is kept above zero."""
        slab = self.slab
        derivatives = slab.kernel.with_diagonal
        keys = [key for key in derivatives.formulas if self._takes(key)]
        sums = dict.fromkeys(keys, slab.basis.weights[None])
        values = residual.unknowns.summed(derivatives.only(keys), sums)
        means = {key: self.space.mean(entry[0]) for key, entry in values.items()}
        for output, slot in keys:
            if slab.problem.laws[output.law].degenerate and output.part != VALUE and output == slot:
                least = REGULARISATION * slab.problem.magnitudes.largest_mobility[output.law]
                means[output, slot] = max(means[output, slot], least)
        return means

    def symbol(self, row: int, column: int) -> list[Symbol]:
        """Return the factors of T and of the identity in one block of P, for each mode."""
        space = self.space
        waves = space.tensors.spread(space.modes, (line.k_squared for line in space.lines))
        parts = dict(zip(AXES, waves, strict=False)) | {VALUE: np.ones(())}
        factors = self.factors[row, column]
        used = sorted(factors)
        terms = ([factors[p][i] * parts[p] for p in used if factors[p][i]] for i in (0, 1))
        result: list[Symbol] = [reduce(np.add, some, 0.0) for some in terms]
        if row in self.slab.problem.null_space:
            scale = self.remainder.columns[row] / self.remainder.rows[row]
            constant = space.modal(space.one) ** 2
            result[1] = result[1] + self.slab.problem.null_space[row] * scale * constant
        return result

    def _invert(self, group: list[int]) -> None:
        k, shape = self.slab.basis.k, self.space.mode_shape
        values = {INSIDE: self.space.modal(self.walls.interior) if self.slab.terms.holds else 1.0}
        for (i, row), (j, column) in product(enumerate(group), repeat=2):
            for of_T, value in zip((True, False), self.symbol(row, column), strict=True):
                if np.ndim(value) or value:
                    values[entry_name(i, j, of_T)] = value
        arrays = frozenset(name for name, value in values.items() if np.ndim(value))
        program, places = inverse(self.slab.basis, len(group), frozenset(values), arrays)
        rows = []
        for i, j in places:
            self._inverses[group[i], group[j]] = matrices = np.empty((k, k, *shape), np.float32)
            rows += list(matrices.reshape(k * k, 1, *shape))
        whole = [np.broadcast_to(np.asarray(values[name], float), shape) for name in program.inputs]
        known = [*program.bind(values), *((array[None], ONE) for array in whole)]
        program.fill(known, {index: (row, ONE, 0.0) for index, row in enumerate(rows)})

    def terms(
        self, law: int, b: Mapping[int, np.ndarray], factors: Factors, transpose: bool = False
    ) -> list[Term]:
        """Return the terms of one unknown on the interior modes. What `b` lacks is zero.

        Each of its laws counts times that law's factor.
        """
        terms: list[Term] = []
        for other in self._group_of.get(law, ()):
            matrices = self._inverses.get((other, law) if transpose else (law, other))
            if matrices is not None and other in b:
                matrices = matrices.swapaxes(0, 1).copy() if transpose else matrices
                terms.append((b[other], float(factors[other]), matrices))
        return terms

    def solve(
        self, b: Mapping[int, np.ndarray], laws: Sequence[int], transpose: bool = False
    ) -> np.ndarray:
        """Return the unknowns of these laws on the interior modes. What `b` lacks is zero."""
        dtype = np.result_type(np.float32, *b.values())
        x = np.empty((len(laws), self.slab.basis.k, *self.space.mode_shape), dtype)
        ones = dict.fromkeys(b, 1.0)
        for unknown, law in zip(x, laws, strict=True):
            combine(self.terms(law, b, ones, transpose), unknown)
        return x


class Face(NamedTuple):
    """The modes that share one end function. Arrays on it have one entry along its axis."""

    axis: int
    coupled: np.ndarray  # the stiffness of that function against each mode of the axis
    selector: np.ndarray  # 1 for that function, and 0 for the other modes
    stiffness: np.ndarray  # [unknown, unknown]: what multiplies the stiffness along the axis


class Sides:
    """Completes P^-1 for a block on the sides that hold one of its laws and not another.

    Such a side has a dof for each mode, coupled to one row of interior modes, so each has a small
    Schur complement. That is exact along one axis, and GMRES does the rest. Arrays are [law and
    time mode, ...].
    """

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
                    coupled, selector = (space.tensors.along(space.modes, axis, v) for v in vectors)
                    self._faces.append(Face(axis, coupled, selector, stiffness))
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
        """Sum along an axis, which the ranks may share."""
        sums = a.sum(axis=1 + axis, keepdims=True)
        shared = axis == self._space.tensors.divided(self._space.modes)
        return self._space.ranks.totals(sums) if shared else sums

    def _onto(self, face: Face, x: np.ndarray, transpose: bool) -> np.ndarray:
        """What interior modes add to a face's equations."""
        matrix = face.stiffness.T if transpose else face.stiffness
        return mix(matrix, self._summed(x * face.coupled, face.axis)) * face.selector

    def _from(self, face: Face, x: np.ndarray, transpose: bool) -> np.ndarray:
        matrix = face.stiffness.T if transpose else face.stiffness
        return mix(matrix, self._summed(x * face.selector, face.axis)) * face.coupled

    def solve(self, b: Mapping[int, np.ndarray], transpose: bool) -> dict[int, np.ndarray]:
        """Return the block's unknowns, on the interior modes and on the sides."""
        whole = np.concatenate([b[law] for law in self._group])
        x = self._interior(whole, transpose)
        left = reduce(np.subtract, (self._onto(f, x, transpose) for f in self._faces), whole)
        inverses = self._inverses.mT if transpose else self._inverses
        on_sides = np.zeros((len(x), self._space.size))
        on_sides[:, self._where] = each(np.moveaxis(inverses, 0, -1), self._picked(left))
        on_sides = self._space.modal(on_sides)
        load = reduce(np.add, (self._from(f, on_sides, transpose) for f in self._faces))
        x += on_sides - self._interior(load, transpose)
        return dict(zip(self._group, np.split(x, len(self._group)), strict=True))
