"""What a slab misses of formulas that have a narrow feature in the fields.

A slab sees its formulas at a few times only, and a feature that a field passes between them leaves
no residual. So they are sampled densely along the fields' paths, at some points.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from ...fem import Walls, modes
from ...formula.expression import Expression, nodes
from ...method import Solution
from ...model import FAINT, LANDMARKS, NORMAL, input_slots, place
from ...roundoff import NOISE
from ...runtime.budgets import FEW_SAMPLES

_COUNT = 4 * LANDMARKS  # points, each of which has its own times between those of the others
_TIMES = (np.arange(FEW_SAMPLES)[:, None] + (np.arange(_COUNT) + 0.5) / _COUNT) / FEW_SAMPLES
_SMOOTH = np.linalg.qr(modes(9, _TIMES[:, 0]).T)[0]  # polynomials that a wide feature is close to


class Watch(NamedTuple):
    """A formula in the unknowns which gives a field's rate of change, at these points."""

    field: int
    rate: Expression
    points: np.ndarray


def _is_polynomial(formula: Expression, names: Collection[str]) -> bool:
    for node in (n for n in nodes([formula]) if n.args and not n.variables.isdisjoint(names)):
        last = node.args[-1]
        power = node.op == "^" and last.value >= 0 and last.value % 1 == 0
        quotient = node.op == "/" and last.variables.isdisjoint(names)
        if not (node.op in ("+", "-", "*") or power or quotient):
            return False
    return True


def _rates(walls: Walls) -> Iterator[Watch]:
    """Yield the rates that the laws give a uniform field, and those at which walls feed it."""
    problem = walls.problem
    slopes = {name: 0 for name, slot in input_slots(problem.laws).items() if slot.part}
    for field, rate in problem.local_rates.items():
        yield Watch(field, rate, problem.few_points[:_COUNT].copy())
    for patch in walls.active:
        part = walls.patch_parts[patch]
        area = problem.ranks.total(walls.patches[patch].weights.sum())
        corners = problem.grid.wall_sample(problem.parts == part, _COUNT)[0]
        points = np.resize(corners.mean(axis=1), (_COUNT, problem.dimension))
        for law, field in problem.conserved.items() if len(corners) else ():
            flux = problem.conditions[part].natural[law]
            if flux.variables.isdisjoint(NORMAL):
                yield Watch(field, flux.substitute(slopes) * (area / walls.space.volume), points)


class Paths:
    """Watches the formulas that are no polynomials in the unknowns."""

    def __init__(self, walls: Walls) -> None:
        self._problem = problem = walls.problem
        self._watches = [w for w in _rates(walls) if not _is_polynomial(w.rate, problem.names)]

    def missed(self, solution: Solution) -> np.ndarray:
        """Return for each evolving field the mean change that a slab's quadrature has missed."""
        problem = self._problem
        missed = np.zeros(len(problem.laws))
        for watch in self._watches:
            missed[watch.field] += self._missed(watch, solution)
        return missed[problem.evolving]

    def _missed(self, watch: Watch, solution: Solution) -> float:
        problem, space, slab = self._problem, solution.space, solution.residual.slab
        laws = [law for law, name in enumerate(problem.names) if name in watch.rate.variables]
        known = np.linspace(0, 1, slab.basis.k + 1)
        states = np.concatenate([solution.residual.unknowns.within(s)[laws] for s in known])
        values = space.probe(space.as_fields(states), watch.points).reshape(len(known), -1)
        series = np.polynomial.polynomial.polyfit(known, values, slab.basis.k)
        series = series.reshape(len(known), len(laws), 1, -1)
        fixed = place(watch.points.T, solution.start + solution.length / 2) | slab.floors

        def rates(times: np.ndarray) -> np.ndarray:
            paths = np.polynomial.polynomial.polyval(times, series, tensor=False)
            found = watch.rate(
                **fixed, **{problem.names[law]: u for law, u in zip(laws, paths, strict=True)}
            )
            return np.nan_to_num(found, posinf=0, neginf=0)

        nodes = slab.basis.nodes
        seen = np.polynomial.polynomial.polyfit(nodes, rates(nodes[:, None]), len(nodes) - 1)
        dense = rates(_TIMES)
        unseen = dense - np.polynomial.polynomial.polyval(_TIMES, seen, tensor=False)
        narrow = abs(dense - _SMOOTH @ (_SMOOTH.T @ dense)).max(axis=0)
        narrow = narrow > FAINT * abs(unseen).max(axis=0) + NOISE * abs(dense).max()
        return solution.length * float(abs(unseen.mean(axis=0) * narrow).mean())
