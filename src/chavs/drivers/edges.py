"""Fields that press against an edge of the free energy's domain."""

import numpy as np

from .. import settings
from ..avs.slab import Discretisation
from ..avs.solution import Solution
from ..case.document import dotted
from ..errors import SolverError
from ..mesh.grid import describe
from ..model.places import evaluate


class Edges:
    def __init__(self, setting: Discretisation) -> None:
        self._setting = setting
        self._problem = setting.problem
        self._space = setting.space
        self._margins = setting.margins

    @property
    def softness(self) -> float:
        """The floor, as a share of each margin, that adds less than this mesh's error at a kink."""
        problem = self._problem
        width = problem.guessed_width or problem.grid.extent.max() * settings.SPOT_REACH
        spacing = self._space.smallest_cell / self._space.degree
        return float(np.clip(settings.SOFT_FLOOR * (spacing / width) ** 2, *settings.SOFT_LIMITS))

    def near(self, values: np.ndarray, time: float) -> bool:
        if not self._problem.bounds:
            return False
        space = self._space
        margins = self._margins.at(space.values(values[self._margins.laws]), space.x, time)
        return bool(
            (space.ranks.minima(margins) < settings.NEAR_EDGE * self._problem.bounds.sizes).any()
        )

    def inside(self, values: np.ndarray, time: float) -> np.ndarray:
        """As they are shown. Under soft floors, the solver's own fields lie a little outside."""
        bounds = self._problem.bounds
        if not bounds.softness:
            return values
        least = np.minimum(bounds.known, bounds.softness * bounds.sizes)
        return self._setting.projector.confiner.shown(values, time, least)

    def refuse_overflow(self, solution: Solution) -> None:
        """Soft floors give way to any pressure, where the true edge would not."""
        if not self._problem.bounds.softness:
            return
        values = solution.end.values
        now = solution.start + solution.length
        for patch in self._setting.natural:
            self._refuse_full_wall(solution, patch, now)
        space = self._space
        margins = self._margins.at(space.cell_means(values[self._margins.laws]), space.centres, now)
        for margin, size, formula in zip(
            margins, self._problem.bounds.sizes, self._problem.bounds.margins, strict=True
        ):
            if where := self._first(margin < -settings.OUTSIDE * size, space.centres):
                names = " and ".join(sorted(formula.variables & set(self._problem.names)))
                cause = "the mesh is too coarse to keep it inside; use more cells"
                if not self._problem.isolated:
                    cause = "a source, a wall or the flow brings more than can spread; lessen it"
                raise SolverError(
                    f"by t = {now:.4g}, {names} is pressed out of the domain of model.free_energy"
                    f" near {where}: {cause}, or end the run earlier"
                )

    def _first(self, marked: np.ndarray, x: np.ndarray) -> str:
        """The place of a marked point on any rank, if there is one."""
        found = np.transpose([np.broadcast_to(axis, marked.shape)[marked][:1] for axis in x])
        point = self._space.grid.first(np.ones(len(found), bool), found)
        return "" if point is None else describe(point)

    def _refuse_full_wall(self, solution: Solution, patch: int, now: float) -> None:
        """A flux that does not heed the potential goes on where the mobility has vanished."""
        problem = self._problem
        walls = self._setting.walls
        there = walls.patches[patch]
        condition = problem.conditions[walls.patch_parts[patch]]
        known = there.place(now) | dict(
            zip(problem.names, there.trace(solution.end.values), strict=True)
        )
        at_edge = known | problem.bounds.floors(np.zeros(len(problem.bounds.margins)), soft=False)
        for law in problem.balances:
            field = problem.field_of(law)
            flux = condition.natural[law]
            if flux.zero or problem.names[law] in flux.variables or flux.variables - set(at_edge):
                continue
            stuck = (
                evaluate(problem.laws[law].coefficient, at_edge)
                < settings.MOBILITY_FLOOR * problem.largest_coefficient[law]
            )
            inflow = evaluate(flux, at_edge) / problem.measure(x=there.x[0])
            for margin, size in zip(problem.bounds.margins, problem.bounds.sizes, strict=True):
                fall = -inflow * evaluate(margin.derivative(field.name), known)
                pressed = fall * now > settings.OUTSIDE * size * self._space.smallest_cell
                full = stuck & pressed & (evaluate(margin, known) <= 0)
                if where := self._first(full, there.x):
                    gaining = self._space.ranks.anywhere(
                        (np.broadcast_to(inflow, full.shape)[full] > 0).any()
                    )
                    state = "is full, and can take" if gaining else "is empty, and can give"
                    key = dotted((*condition.key, field.given.suffixed("flux")))
                    raise SolverError(
                        f"{problem.case.document.name}: {key}: by t = {now:.4g} the surface at"
                        f" {where} {state} no more, since the mobility vanishes there; end the run"
                        " earlier, or multiply the flux by the mobility"
                    )
