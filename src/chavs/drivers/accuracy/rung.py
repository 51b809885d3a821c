"""A rung: the resolution of one solve, and the next finer one."""

import math
from dataclasses import dataclass, replace

STEP_RATE = 0.25  # of the error, that a step is meant to leave; its gap is then three errors
LEAST_STEP = 1.25  # on the cells and the slabs; at high degree that is about what it takes
SIMPLEX_DEGREE = {1: 4, 2: 5, 3: 3}  # of the first rung, by dimension; cell matrices grow fast
FIRST_NODES = 30_000  # or cells, at most, that the data alone may ask of a first mesh


@dataclass(frozen=True)
class Rung:
    """The resolution of one solve of the whole case. Checkpoints hold it under these names.

    Refinement is counted in *steps*, each of which should cut the error about four times.
    """

    cells: list[int] | None  # of a box
    halvings: int  # of the cells of a mesh file
    degree: int
    time_degree: int
    error: float | None  # that a slab may add, unless the accuracy is yet to be known
    share: float  # of a field's scale, that a slab may add
    grading: float  # the cells at a spot are so many of its radii wide, on simplices
    tracking: float | None = None  # refinement.tolerance
    levels: int | None = None  # and refinement.levels, for tracking
    solver: float | None = None  # solver.tolerance, if the case gives one
    height: float = 0.0  # steps from the first rung

    @property
    def nodes(self) -> float:
        """A number in proportion to the nodes along a line."""
        return self.degree * (max(self.cells) if self.cells else 2**self.halvings)

    def finer(self, steps: float, in_time: float, dimension: int) -> "Rung":
        """Return the rung that is finer by so many steps in space, and by so many in time."""
        factor = step_factor(self.degree) ** steps
        rung = self
        if self.cells:
            cells = [max(round(n * factor), n + 1) for n in self.cells]
            rung = replace(self, cells=cells, grading=self.grading * max(self.cells) / max(cells))
        while rung is self or (not self.cells and rung.nodes < factor**0.7 * self.nodes):
            if rung.degree <= max(SIMPLEX_DEGREE[d] for d in range(dimension, 4)):
                rung = replace(rung, degree=rung.degree + 1)
            else:
                rung = replace(rung, degree=rung.degree - 1, halvings=rung.halvings + 1)
        tighter = STEP_RATE**in_time
        return replace(
            rung,
            error=self.error and self.error * tighter,
            share=self.share * tighter,
            solver=self.solver and self.solver * tighter,
            tracking=self.tracking and self.tracking * factor**-self.degree,
            height=self.height + steps,
        )

    def coarser(self, least_cells: list[int]) -> "Rung | None":
        """Return the next coarser rung, if there is one, to make room for those above it."""
        if self.cells and self.cells != least_cells:
            fewer = [math.floor(n / LEAST_STEP) for n in self.cells]
            return replace(self, cells=list(map(max, fewer, least_cells)))
        if self.halvings:
            return replace(self, halvings=self.halvings - 1)
        return replace(self, degree=self.degree - 1) if self.degree > 1 else None

    def describe(self) -> str:
        """Describe the mesh and the degree for the log."""
        mesh = "the mesh" + f" halved {self.halvings} time(s)" * bool(self.halvings)
        if self.cells:
            mesh = f"{' x '.join(map(str, self.cells))} cells"
        return f"{mesh}{' with tracking' * bool(self.tracking)}, degree {self.degree}"


def step_factor(degree: int) -> float:
    """Return the factor by which one step shrinks the cells."""
    return float(max(LEAST_STEP, STEP_RATE ** (-1 / (degree + 1))))
