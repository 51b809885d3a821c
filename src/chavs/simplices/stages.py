"""The preconditioner for Galerkin's Jacobian L: one spatial system for each stage.

At the k collocation times of a slab, L couples the stages only through the time derivatives. That
matrix is replaced by its lower triangular factor, so the stages are solved one after another, at
a cost that grows as k rather than k^3. A stage has each rate replaced by the value over theta,
its share of the slab's length.

With two stages, another triangular matrix does as well and has equal thetas. Where the
coefficients change little over the slab, the stages can then share one factorisation.
"""

import math
from collections import defaultdict
from itertools import permutations, product
from typing import Any

import numpy as np

from ..fem import mix, modes
from ..method import REGULARISATION, Kernel, MeanCoefficients
from ..model import AXES, RATE, VALUE, Slot
from ..runtime import timing
from .assembly import WallTerm
from .groups import LARGE_STAGE, Cycles, Factors, Stage
from .residual import SimplexResidual
from .size import COUPLED_LAWS
from .walls import SimplexWalls


def _triangular(rates: np.ndarray, shared: bool) -> np.ndarray:
    """Return a lower triangular T such that all eigenvalues of T^-1 rates are 1."""
    if shared:
        g = math.sqrt(np.linalg.det(rates))
        return np.array([[g, 0], [(np.trace(rates) - 2 * g) * g / rates[0, 1], g]])
    lower = rates.copy()
    for i in range(len(rates)):  # Crout
        lower[:, i + 1 :] -= np.outer(lower[:, i], lower[i, i + 1 :] / lower[i, i])
    return lower


def _mean(weights: np.ndarray, entry: Any) -> Any:
    """Average an entry over the nodes in time, if it varies with them."""
    return mix(weights, entry) if np.ndim(entry) == 3 else entry


class Stages:
    """Preconditions the given `laws`; the others' unknowns are left alone.

    One factorisation of all fields grows as the cube of their number. So many fields are factored
    one by one and left to the Krylov method to couple, until that proves slow.
    """

    def __init__(
        self, walls: SimplexWalls, kernel: Kernel, laws: list[int], iterative: bool
    ) -> None:
        self.walls = walls
        self.space = walls.space
        self._kernel = kernel
        self.iterative = iterative
        self._laws = laws
        small = len(laws) <= COUPLED_LAWS or self.space.dimension == 1
        small |= len(laws) * self.space.cell_count * self.space.element.size <= LARGE_STAGE
        self._arrange(together=small and not (iterative or walls.problem.members))

    def _arrange(self, together: bool) -> None:
        self._groups: list[Cycles | Factors] = [Factors(self.walls, self._laws)] if together else []
        for block in self.walls.problem.blocks if not together else ():
            if block.first not in self._laws:
                continue
            if self.iterative and block.multigrid and not self._tied(block.groups):
                self._groups += [Cycles(self.walls, laws) for laws in block.groups]
            else:
                self._groups.append(Factors(self.walls, block.indices))
        self.coupled = len(self._groups) == 1  # whether all fields are factored together
        self._group_of = {law: group for group in self._groups for law in group.laws}
        derivatives = self._kernel.with_diagonal
        keys = [key for key in derivatives.formulas if self._within(key[0].law, key[1].law)]
        self._derivatives = derivatives.only(keys)

    def _tied(self, groups: list[list[int]]) -> bool:
        """Say whether a wall's law ties some groups together, as slip does along a slope."""
        problem = self.walls.problem
        return any(
            problem.names[other[0]] in problem.conditions[part].natural[own[0]].variables
            for part, (own, other) in product(problem.present, permutations(groups, 2))
        )

    def _within(self, row: int, column: int) -> bool:
        return row in self._group_of and column in self._group_of[row].laws

    def couple(self) -> None:
        """From now on, factor all fields together, unless a family makes them too many."""
        if not (self.coupled or self.iterative or self.walls.problem.members):
            self._arrange(together=True)

    @timing.phase("assembly")
    def factor(self, residual: SimplexResidual, averages: MeanCoefficients, smooth: bool) -> None:
        """Assemble and factor the stages at this residual's X."""
        slab = residual.slab
        basis = residual.slab.basis
        self._to_stages = modes(basis.k, basis.stages).T
        from_stages = np.linalg.inv(self._to_stages)
        to_rates = np.linalg.inv(self._to_stages @ basis.of_ramps)
        self._back = np.array([to_rates if a.evolves else from_stages for a in slab.problem.laws])
        self._shared = self.iterative or (basis.k == 2 and smooth)
        rates = self._to_stages @ to_rates
        self._coupling = _triangular(rates, self._shared and basis.k == 2) / slab.length
        steady = basis.rule == "steady"
        if steady:
            time = min(block.steady_time(averages) for block in self.walls.problem.blocks)
            thetas = np.array([time if time < math.inf else 1.0])
        else:
            thetas = 1 / np.diag(self._coupling)
        means = (from_stages.T @ basis.modes) ** 2 * basis.weights
        means /= means.sum(axis=1, keepdims=True)
        if self._shared:
            means = basis.weights[None]
            thetas = np.exp(np.log(thetas).mean(keepdims=True))

        if self._derivatives is slab.kernel.jacobian:
            entries = residual.entries
        else:
            entries = residual.unknowns.evaluate(self._derivatives)
        terms = [*entries.items(), *(((t.output, t.input), t.factor) for t in slab.kernel.linear)]
        terms = [(key, entry) for key, entry in terms if self._within(key[0].law, key[1].law)]
        of_rates = [
            (row.law, s.law, entry) for (row, s), entry in terms if s.part == RATE and not row.part
        ]
        self._masses = [(i, j, _mean(basis.weights, entry)) for i, j, entry in of_rates]
        terms += self._regularisation()
        pairs = zip(means, thetas, strict=True)
        stages = [self._stage(residual, terms, *pair, averages, steady) for pair in pairs]
        for group in self._groups:
            group.factor(stages, averages)
        self._scales = [(stage.rows[:, None], stage.columns[:, None]) for stage in stages]

    def _regularisation(self) -> list[tuple[tuple[Slot, Slot], Any]]:
        """Return the terms that keep a stage regular at a zero mobility or in a null space."""
        problem = self.walls.problem
        density = self.space.density
        terms = []
        for law in self._laws:
            if law in problem.singular:
                terms.append(((Slot(law, VALUE),) * 2, problem.singular[law] * density))
            if problem.laws[law].degenerate:
                least = REGULARISATION * problem.magnitudes.largest_mobility[law] * density
                terms += [((Slot(law, axis),) * 2, least) for axis in AXES[: self.space.dimension]]
        return terms

    def _stage(
        self,
        residual: SimplexResidual,
        terms: list[tuple[tuple[Slot, Slot], Any]],
        mean: np.ndarray,
        theta: float,
        averages: MeanCoefficients,
        steady: bool,
    ) -> Stage:
        scalings = (block.symmetric_scaling(averages, theta) for block in averages.problem.blocks)
        rows, columns = map(np.concatenate, zip(*scalings, strict=True))
        stage = Stage(theta, rows, columns, defaultdict(dict), [])
        for (output, slot), entry in terms:
            factor = rows[output.law] * columns[slot.law]
            if slot.part == RATE:
                factor *= 0 if steady else 1 / theta
                slot = Slot(slot.law, VALUE)
            form = stage.blocks[output.law, slot.law]
            parts = (output.part, slot.part)
            form[parts] = form.get(parts, 0) + factor * _mean(mean, entry)
        for part, entries in residual.wall_entries.items():
            for (law, slot), entry in entries.items():
                if self._within(law, slot.law):
                    coefficient = -rows[law] * columns[slot.law] * _mean(mean, entry)
                    facets = self.walls.patches[part]
                    stage.walls.append(WallTerm(law, slot.law, facets, coefficient))
        return stage

    def _solve_stage(self, stage: int, b: np.ndarray, transpose: bool) -> np.ndarray:
        stage = 0 if self._shared else stage
        before, after = self._scales[stage][:: -1 if transpose else 1]
        b, x = before * b, np.zeros(b.shape)
        for group in self._groups:
            x[group.laws] = group.solve(stage, b[group.laws], transpose)
        return after * x

    @timing.phase("preconditioner")
    def solve(self, b: np.ndarray, transpose: bool = False) -> np.ndarray:
        """Return an approximation to L^-1 b, or to L^-T b."""
        timing.counts["preconditioner_applications"] += 1
        k = b.shape[1]
        x = np.empty(b.shape)
        coupling = self._coupling.T if transpose else self._coupling
        b = (self._back.mT if transpose else self._to_stages) @ b
        for i in reversed(range(k)) if transpose else range(k):
            x[:, i] = self._solve_stage(i, b[:, i], transpose)
            later = slice(i) if transpose else slice(i + 1, k)
            for row, column, weight in self._masses if len(range(k)[later]) else ():
                into, source = (column, row) if transpose else (row, column)
                mass = self.space.mass(x[source, i], weight)
                b[into, later] -= np.outer(coupling[later, i], mass)
        return (self._to_stages.T if transpose else self._back) @ x
