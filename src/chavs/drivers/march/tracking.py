"""A mesh that follows the interface.

Every mesh is built anew from the base grid. A cell's squared indicator is taken to fall by 4^p
with each halving, and the levels are chosen to spread the error evenly. The refined zone is
widened by the distance that the interface is expected to travel, so that a mesh lasts.
"""

import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from ...fem import INSET
from ...mesh.grid import Grid
from ...mesh.lattice import lattice
from ...mesh.locate import to_neighbours
from ...mesh.partition import partitioned
from ...mesh.refine import refine
from ...method import Solution
from ...model import Problem, Scales, evaluate, place
from ...model.colouring import Metric
from ...model.nuclei import PLACE, Due
from ...roundoff import ROUND_OFF, TINY
from ...runtime import timing
from ...runtime.budgets import SAFETY, SCAN_POINTS
from ...simplices.element import reference
from ..capacity import shortage
from ..events import Notice
from ..size import unknowns

MESH_LIFE = 12  # slabs that a mesh should last; making one costs about two
LEVEL_SLACK = 0.4  # of a halving: bisection changes the level in steps of 1/2 or 1/3
FIRST_MISFIT = 0.3  # of the tolerance times the scale, for the initial field on the first mesh
LEAST_ROOM = (0.3, 0.2)  # of the finest cells' share and of the tolerance, left for the other cells


@dataclass
class Review:
    grid: Grid | None = None
    redo: bool = False  # whether the slab must be solved again on the new grid
    notices: list[Notice] = field(default_factory=list)


def _room(tolerance: float, floor: float) -> float:
    """Return the squared estimate left for the cells to refine, if the finest hold `floor`."""
    shares = LEAST_ROOM
    return max(tolerance**2 - floor, shares[0] * floor, shares[1] * tolerance**2)


class Tracker:
    def __init__(self, problem: Problem, guard_memory: bool, age: int = 0, redone: int = 0) -> None:
        self._guard_memory = guard_memory
        self._out_of_memory = False
        self.problem = problem
        self.limits = problem.case.refinement
        self.ranks = problem.ranks
        self.base = partitioned(problem.grid)
        self.age = age  # slabs on this mesh
        self.redone = redone  # tries of this slab
        self.degree = problem.case.order.space
        self.tolerance = self.limits.tolerance or 0.0
        self.levels = self.limits.levels or 0
        if self.limits.levels is None:  # down to eight nodes across the thinnest interface
            width = problem.magnitudes.guessed_width or self.base.size.most / 8
            excess = 8 * self.base.size.most / (self.degree * width)
            self.levels = max(1, math.ceil(math.log2(excess)))

    def state(self) -> dict[str, int]:
        """Return what a checkpoint must keep, as arguments of the constructor."""
        return {"age": self.age, "redone": self.redone}

    def _fits(self, grid: Grid) -> bool:
        case = self.problem.case
        counts = grid.entity_counts
        if unknowns(case, counts) > (self.limits.max_unknowns or math.inf):
            return False
        lacking = self._guard_memory and bool(shortage(self.problem.ranks, case, counts))
        self._out_of_memory |= lacking
        return not lacking

    @timing.phase("remeshing")
    def first_grid(self) -> Grid:
        """Refine where polynomials miss the initial field, sampled as finely as the last level."""
        grid: Grid = self.base
        d = self.base.dimension
        sizes = Scales.of(self.problem).sizes
        for _ in range(2 * self.levels):
            open_ = np.flatnonzero(grid.levels < self.levels - LEVEL_SLACK)
            marked = np.zeros(len(grid.ids), bool)
            for level in range(self.levels):
                cells = open_[np.floor(grid.levels[open_]) == level]
                if not (count := self.ranks.count(len(cells))):
                    continue
                affordable = (math.factorial(d) * SCAN_POINTS / count) ** (1 / d)
                wanted = 2 ** (self.levels - level + 1)
                steps = max(2 * self.degree + 1, int(min(wanted, affordable)))
                points = (lattice(d, steps) + INSET / (d + 1)) / (steps + INSET)
                shape = np.column_stack([1 - points.sum(axis=1), points])
                x = np.einsum("qv,cvi->iqc", shape, grid.corners[cells])
                basis = np.linalg.qr(reference(d, self.degree).tabulate(points))[0]
                for law in self.problem.local_rates:
                    values = self.problem.initial[law](grid.ancestor[cells], x)
                    misfit = abs(values - basis @ (basis.T @ values)).max(axis=0)
                    marked[cells] |= misfit > FIRST_MISFIT * self.tolerance * sizes[law]
            finer = refine(grid, marked)
            if finer is grid or not self._fits(finer):
                break
            grid = finer
        return grid

    @timing.phase("remeshing")
    def around(self, grid: Grid, due: Due) -> Grid:
        """Refine a grid to the last level where nuclei are about to appear."""
        metric = Metric(self.base, 1.0)
        for item, table in due:
            tree = metric.tree(metric.places(table[:, PLACE]))
            radius = item.sizes(self.problem.samples)[0]
            reach = radius + 2 * (self.problem.magnitudes.guessed_width or radius)
            for _ in range(self.base.dimension * self.levels if radius < math.inf else 0):
                sizes = np.linalg.norm(grid.corners - grid.centres[:, None], axis=2).max(axis=1)
                near = tree.query(metric.places(grid.centres))[0] < reach + sizes
                finer = refine(grid, near & (grid.levels < self.levels - LEVEL_SLACK))
                if finer is grid or not self._fits(finer):
                    break
                grid = finer
        return grid

    @timing.phase("remeshing")
    def review(self, solution: Solution) -> Review:
        """Decide after a slab whether to change the mesh, and whether to solve the slab again."""
        grid = solution.space.grid
        estimate = solution.estimate
        squares = solution.relative_squares
        finest = grid.levels > self.levels - LEVEL_SLACK
        # What the finest cells hold cannot be helped, so the rest need not be far below it.
        floor, rest = self.ranks.totals([squares[finest].sum(), squares[~finest].sum()])
        allowed = _room(self.tolerance, floor)
        pressure = rest / allowed
        over = estimate > self.tolerance
        review = Review()
        urgent = over and pressure > 1 and self.redone <= self.levels
        if urgent or (pressure > SAFETY and self.age > 1) or self.age % MESH_LIFE == MESH_LIFE - 1:
            new = self._design(solution, squares, may_coarsen=not self.redone)
            same = new.digest == grid.digest
            if not same and (pressure > SAFETY or new.count < SAFETY * grid.count):
                review.grid = new
                review.redo = urgent
                capped = self.limits.max_unknowns or self._out_of_memory
                if capped and new.count <= grid.count and self.age < MESH_LIFE // 3:
                    review = Review()  # the limit leaves too little to gain
        self.redone = self.redone + 1 if review.redo else 0
        self.age = 0 if review.grid else self.age + 1
        if over and not review.redo:
            limit = f"refinement.levels = {self.levels}"
            if pressure > 1 and self._out_of_memory:
                limit = "the machine's memory"
            elif pressure > 1 and self.limits.max_unknowns:
                limit = f"refinement.max_unknowns = {self.limits.max_unknowns}"
            text = (
                f"From t = {solution.start:.4g}, {limit} kept estimate_space ({estimate:.3g}) above"
                f" refinement.tolerance = {self.tolerance:g}. Raise that limit if this lasts in"
                " history.csv; just after a sharp initial field it is harmless."
            )
            review.notices.append(Notice(limit, text))
        return review

    def _wanted(self, grid: Grid, squares: np.ndarray, aim: float, may_coarsen: bool) -> np.ndarray:
        """The level for each present cell that brings the estimate to `aim` most cheaply."""
        now = grid.levels
        order = 2 * self.degree
        logs = np.log2(np.maximum(squares, TINY))
        lowest = np.floor(now - 2 if may_coarsen else now + LEVEL_SLACK).clip(0, self.levels)
        highest = np.ceil(now + 2).clip(0, self.levels)

        def outcome(threshold: float) -> tuple[np.ndarray, bool]:
            ideal = np.ceil(now + (logs - threshold) / (order + grid.dimension))
            wanted = np.clip(ideal, lowest, highest)
            predicted = squares * 2.0 ** (order * (now - wanted))
            rest, floor = self.ranks.totals(np.bincount(wanted == highest, predicted, 2))
            return wanted, rest <= _room(self.tolerance, floor) * (aim / self.tolerance) ** 2

        low, high = 2 * math.log2(ROUND_OFF), order + self.ranks.largest(logs)
        for _ in range(12):
            middle = (low + high) / 2
            low, high = (middle, high) if outcome(middle)[1] else (low, middle)
        return outcome(low)[0]

    def _speed(self, solution: Solution) -> float:
        """Estimate the speed of the interfaces through the flow, which carries them a known way."""
        space = solution.space
        when = solution.start + solution.length
        flow = np.array([evaluate(v, place(space.x, when)) for v in self.problem.given_flow])
        changes = np.split(solution.end.memory, 2)[1]
        rates = steepness = 0.0
        for law, change, size in zip(self.problem.evolving, changes, solution.sizes, strict=True):
            middle = solution.end.values[law] - change / 2
            slopes = np.array([space.slopes(middle, axis) for axis in range(space.dimension)])
            rate = space.values(change) / solution.length + (flow * slopes).sum(axis=0)
            rates += space.mean(rate**2) / size**2
            steepness += space.mean((slopes**2).sum(axis=0)) / size**2
        return math.sqrt(rates / (steepness or math.inf))

    def _design(self, solution: Solution, squares: np.ndarray, may_coarsen: bool) -> Grid:
        grid = solution.space.grid
        speed = self._speed(solution)
        when = solution.start + solution.length
        life = MESH_LIFE * solution.length
        margin = float(f"{life * speed:.2g}")
        aim = SAFETY**2 * self.tolerance
        ahead = np.linspace(when, when + life, MESH_LIFE + 1 if self.problem.flows else 1)
        for _ in range(30):
            new = self._build(grid, self._wanted(grid, squares, aim, may_coarsen), margin, ahead)
            if self._fits(new):
                return new
            ahead = ahead[: len(ahead) // 2]
            margin = margin / 2
            aim = max(aim / SAFETY, solution.estimate / 4)
            may_coarsen = True
        return grid

    def _build(self, grid: Grid, wanted: np.ndarray, margin: float, ahead: np.ndarray) -> Grid:
        """Refine the base grid until every cell near a present one has that one's level.

        `ahead` are the times at which the present cells count too, where the flow will have them.
        """
        base = self.base
        new: Grid = self.base
        d = self.base.dimension
        wraps = np.isin(np.arange(d), base.periodic)
        sizes = np.where(wraps, base.extent, 4 * base.extent.max())
        for level in range(1, int(self.ranks.largest(wanted)) + 1):
            chosen = wanted >= level
            splits = math.ceil(np.clip(self.ranks.largest(level - 1 - grid.levels[chosen]), 0, 3))
            points = (lattice(d, 2**splits - 1) + 1 / (d + 1)) / 2**splits
            shape = np.column_stack([1 - points.sum(axis=1), points])
            trail = [(shape @ grid.corners[chosen]).reshape(-1, d)]
            for now, then in pairwise(ahead):
                there = place(trail[-1].T, now)
                flow = [evaluate(v, there) for v in self.problem.given_flow]
                x = trail[-1] + (then - now) * np.nan_to_num(flow).T - base.low
                trail.append(base.low + np.where(wraps, x % sizes, x.clip(0, base.extent)))
            points_ahead = np.vstack(trail)
            for _ in range(2):
                open_ = np.flatnonzero(new.levels < level - LEVEL_SLACK)
                centres = new.centres[open_]
                reach = np.linalg.norm(new.corners[open_] - centres[:, None], axis=2).max(axis=1)
                reach = SAFETY * reach + np.minimum(margin, 3 * reach)
                around = np.vstack([centres - reach[:, None], centres + reach[:, None]])
                sent, route = to_neighbours(new, points_ahead, around)
                received = route.send(points_ahead[sent]) - base.low
                tree = KDTree(received % sizes % sizes, boxsize=sizes)
                marked = np.zeros(len(new.ids), bool)
                marked[open_] = tree.query((centres - base.low) % sizes)[0] < reach
                new = refine(new, marked, halve=marked & (new.levels <= level - 1))
        return new
