"""The spatial system of a stage, for a group of laws: factored, or given to multigrid.

Scaled, that of a conserved field and its chemical potential is

    [ (lambda K + f'' M) / sigma        -M        ]
    [       -M - theta B           -theta sigma D K ]      sigma^2 = lambda / (theta D)

It is symmetric unless flow, reactions or D(u) bring in B.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..linalg.condensed import CondensedSystem
from ..method import MeanCoefficients
from ..model import ANCHOR, AXES, VALUE
from . import assembly
from .assembly import WallTerm
from .walls import SimplexWalls

LARGE_STAGE = 10_000  # cells times their dofs, from which the cost of a factorisation counts
SINGLE_PRECISION = 5_000  # the most that K may outweigh M on a cell, to keep three digits
CYCLE_REUSE = 0.05  # multigrid is set up again once its operator has changed by this share

MASS = (VALUE, VALUE)


class Stage(NamedTuple):
    theta: float
    rows: np.ndarray  # the factor of each law
    columns: np.ndarray  # and of each unknown
    blocks: dict[tuple[int, int], dict[tuple[str, str], Any]]  # scaled forms, by law and unknown
    walls: list[WallTerm]


class Factors:
    """Sparse factors of each stage, for a group of laws."""

    def __init__(self, walls: SimplexWalls, laws: list[int]) -> None:
        self.laws = laws
        self._problem = problem = walls.problem
        self._space = space = walls.space
        method = "cholesky" if problem.symmetric and problem.case.time else "lu"
        free = walls.free[laws]
        system = CondensedSystem("stage", method, space.layout, free, space.element.interior)
        self._large = space.cell_count * space.element.size > LARGE_STAGE
        if self._large and space.dimension == 2:
            # PORD's ordering shares planar factors among the ranks more evenly than METIS's.
            system.solver.options["mat_mumps_icntl_7"] = 4
        self._systems = [system]

    def factor(self, stages: list[Stage], averages: MeanCoefficients) -> None:
        """Assemble and factor the group's part of each stage."""
        self._systems += [self._systems[0].twin() for _ in stages[len(self._systems) :]]
        index = {law: i for i, law in enumerate(self.laws)}
        for system, stage in zip(self._systems, stages, strict=False):
            blocks = {(index[i], index[j]): a for (i, j), a in stage.blocks.items() if i in index}
            terms = (term for term in stage.walls if term.row in index)
            walls = [t._replace(row=index[t.row], column=index[t.column]) for t in terms]
            assembly.factor(self._space, system, blocks, walls, self._single(stage))

    def _single(self, stage: Stage) -> bool:
        """Whether single precision will do: on no cell may K and M be far apart in size."""
        problem = self._problem
        if not self._large or self._systems[0].solver.method != "cholesky":
            return False
        stiffness = [stage.blocks[law, law].get(("x", "x"), 0) for law in self.laws]
        if any(map(np.ndim, stiffness)) or not set(self.laws).isdisjoint(problem.instantaneous):
            return False
        sizes = np.array([self._space.smallest_cell, self._space.largest_cell])
        ratios = np.outer(np.abs(stiffness), self._space.element.degree**4 / sizes**2)
        return bool(ratios.min() > 1 and ratios.max() < SINGLE_PRECISION)

    def solve(self, stage: int, b: np.ndarray, transpose: bool) -> np.ndarray:
        """Solve one stage for b[law, dof]."""
        return self._systems[stage].solve(b[None], transpose)[0]


class Cycles:
    """Multigrid for one block. With f'' fixed, a conserved field takes two Helmholtz solves."""

    def __init__(self, walls: SimplexWalls, laws: list[int]) -> None:
        self.laws = laws
        self._problem = walls.problem
        self._space = space = walls.space
        self._free = walls.free[laws]
        interior = space.element.interior
        system = partial(CondensedSystem, "stage", "cycle", space.layout)
        self._systems = [system(free[None], interior, space.coarse()) for free in self._free]
        self._signs = [walls.problem.laws[laws[0]].sign, -1][: len(laws)]
        self._frozen = (math.nan, math.nan)

    def factor(self, stages: list[Stage], averages: MeanCoefficients) -> None:
        """Set multigrid up, unless the operators have hardly changed."""
        space = self._space
        (stage,) = stages
        signed = zip(self.laws, self._signs, strict=True)
        forms = [{k: sign * v for k, v in stage.blocks[law, law].items()} for law, sign in signed]
        walls = [[t for t in stage.walls if t.row == t.column == law] for law in self.laws]
        masses = [np.maximum(form.get(MASS, 0), 0) for form in forms]
        if len(self.laws) == 1:
            masses[0] = np.maximum(masses[0], ANCHOR * space.density)
        else:
            shift = max(2.0, space.integral(masses[0]) / space.volume)
            beta = shift / 2 + math.sqrt(shift**2 / 4 - 1)
            fixed = all(self._problem.laws[i].coefficient.variables <= set(AXES) for i in self.laws)
            near = np.allclose((stage.theta, beta), self._frozen, rtol=CYCLE_REUSE, atol=0)
            if fixed and near and self._problem.symmetric:
                return
            self._frozen = (stage.theta, beta)
            masses = [beta * space.density, space.density / beta + masses[1]]
        by_law = zip(self._systems, forms, masses, walls, self._signs, strict=True)
        for system, form, mass, terms, sign in by_law:
            stiffness = {(a, b): value for (a, b), value in form.items() if VALUE not in (a, b)}
            terms = [WallTerm(0, 0, t.facets, np.maximum(sign * t.coefficient, 0)) for t in terms]
            assembly.factor(space, system, {(0, 0): stiffness | {MASS: mass}}, terms)

    def _cycle(self, index: int, b: np.ndarray) -> np.ndarray:
        return self._systems[index].solve(b[None, None])[0, 0]

    def solve(self, stage: int, b: np.ndarray, transpose: bool) -> np.ndarray:
        """Apply one cycle for each law to b[law, dof]."""
        if len(self.laws) == 1:
            return self._signs[0] * self._cycle(0, b[0])[None]
        alpha = 1 / self._frozen[1]
        b = b * self._free
        if transpose:
            z = self._cycle(1, b[1] + alpha * b[0])
            y = self._cycle(0, b[0] - self._space.mass(z))
            return np.array([y, alpha * y - z]) * self._free
        y = self._cycle(0, b[0] + alpha * b[1])
        z = self._cycle(1, -b[1] - self._space.mass(y))
        return np.array([y + alpha * z, z]) * self._free
