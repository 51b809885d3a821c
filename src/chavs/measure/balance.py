"""What enters through each wall and what the source adds, as the discrete equations have it.

A balance, tested with 1, says that these add up to the change in mass. On a wall that holds the
chemical potential, the inflow is computed from the residual of the balance there.
"""

from functools import cached_property

import numpy as np

from ..case.columns import flows
from ..fem import Walls, mix
from ..formula.expression import number, symbol
from ..method import Formulas, Residual
from ..model import NORMAL, RATE, Slot, total


class _Balance:
    """The balance of one conserved field. Amounts are per time, as means over a slab."""

    def __init__(self, walls: Walls, law: int) -> None:
        self._walls = walls
        self._law = law
        self._problem = problem = walls.problem
        self._held = [i for i in problem.present if problem.conditions[i].held[law] is not None]
        self._fed = bool(problem.exact) or not problem.field_of(law).source.zero
        through = total([F * symbol(n) for F, n in zip(problem.laws[law].F, NORMAL, strict=False)])
        self._through = Formulas({law: through}, problem)

    @cached_property
    def _shares(self) -> np.ndarray:
        """[held part, dof]: functions that are 1 on their own part, and add up to 1 on all."""
        parts = range(len(self._problem.conditions))
        ones = ([number(part == held) for part in parts] for held in self._held)
        return np.array([self._walls.values(self._law, np.zeros(1), one)[0] for one in ones])

    def _density(self, residual: Residual, formulas: Formulas[int], patch: int) -> np.ndarray:
        """F . n at a patch's points, times their weights."""
        weights = self._walls.patches[patch].weights
        values = residual.unknowns.evaluate(formulas, patch).get(self._law, 0.0)
        at_nodes = np.broadcast_to(values, (len(residual.slab.times), *weights.shape))
        return mix(residual.slab.basis.test[0], at_nodes) * weights

    def _split(self, residual: Residual) -> np.ndarray:
        """Divide the inflow among the parts that hold q. Gradients tell how two share a node."""
        walls = self._walls
        amounts = self._shares @ residual.moments()[self._law, 0] * walls.space.moment_unit
        shares = walls.space.modal(self._shares)
        for patch, part in enumerate(walls.patch_parts):
            if part in self._held:
                density = self._density(residual, self._through, patch)
                amounts -= [np.sum(share * density) for share in walls.patches[patch].trace(shares)]
                amounts[self._held.index(part)] += density.sum()
        return walls.space.ranks.totals(amounts)

    def amounts(self, residual: Residual) -> dict[int | None, float]:
        """Return the inflow by the part of the walls, and under None what the source adds."""
        walls = self._walls
        natural = np.zeros(len(self._problem.conditions))
        for patch, formulas in residual.slab.terms.natural.items():
            natural[walls.patch_parts[patch]] += self._density(residual, formulas, patch).sum()
        natural = walls.space.ranks.totals(natural)
        amounts: dict[int | None, float] = {None: 0.0}
        lacking = float(residual.gain(self._law)[0]) if self._held or self._fed else 0.0
        if self._fed:
            rate = residual.unknowns.in_time(Slot(self._problem.conserved[self._law], RATE), True)
            amounts[None] = float(walls.space.masses(rate[:1])[0] - natural.sum()) - lacking
        if self._held:
            split = self._split(residual) if len(self._held) > 1 else np.zeros(1)
            split += (lacking - split.sum()) / len(split)
            natural[self._held] = split
        by_part = np.bincount([condition.part for condition in self._problem.conditions], natural)
        return amounts | dict(enumerate(by_part.tolist()))


class Balances:
    def __init__(self, walls: Walls) -> None:
        problem = walls.problem
        self._flows = list(flows([f.spec for f in problem.material.fields], problem.case.boundary))
        changing = (law for law in problem.conserved if law not in problem.closed)
        self._each = {problem.field_of(law).name: _Balance(walls, law) for law in changing}

    def before(self, amount: float) -> dict[str, float]:
        """Return the columns, with this amount in all that can have one."""
        return {flow.column: amount if flow.field in self._each else 0.0 for flow in self._flows}

    def per_time(self, residual: Residual) -> dict[str, float]:
        """Return each column's amount per time, as the mean over a slab."""
        amounts = {name: balance.amounts(residual) for name, balance in self._each.items()}
        return {c: amounts[name][part] if name in amounts else 0.0 for c, name, part in self._flows}
