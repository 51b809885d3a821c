"""Where a run is among its stages and cycles, and the problem that it solves there."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

from ...case.columns import OF_STAGES
from ...case.load import of_stage
from ...errors import CaseError
from ...model import Problem, build_problem
from ...roundoff import ROUND_OFF
from ..events import Columns, Events, Notice


def stage_problem(base: Problem, index: int) -> Problem:
    """Return the problem of one stage. Refuse one whose unknowns or held walls are others."""
    case = base.case
    if not case.stages[index].set:
        return base
    if (name := f"stage {index}") not in base.derived:
        try:
            problem = build_problem(of_stage(case, index), base.grid, base.budget)
        except CaseError as error:
            raise case.error(("stages", index, "set"), f"with these values, {error}") from None
        if _structure(problem) != _structure(base):
            text = "changes which unknowns there are, or removes a law's flux; keep those above 0"
            raise case.error(("stages", index, "set"), text)
        base.derived[name] = problem
    return base.derived[name]


def _structure(problem: Problem) -> list[Any]:
    held = [[value is None for value in condition.held] for condition in problem.conditions]
    return [problem.names, [law.has_flux for law in problem.laws], held]


def check_stages(problem: Problem) -> None:
    """Refuse before the run a stage whose parameters make no sense."""
    for index in range(len(problem.case.stages)):
        stage_problem(problem, index)


@dataclass
class Position:
    """What a checkpoint holds of the stages."""

    index: int = 0
    cycle: int = 1
    began: float = 0.0
    lasted: list[int] = field(default_factory=list)  # the stages that have ever taken any time
    instants: int = 0  # stages in a row that have ended at once


class Stages:
    """Follows a case's stages. A case without any has one that never ends."""

    def __init__(self, base: Problem, stored: dict[str, Any]) -> None:
        self._base = base
        self._stages = base.case.stages
        self._cycles = (base.case.time and base.case.time.cycles) or 1
        self.at = Position(**stored)

    def stored(self) -> dict[str, Any]:
        """Return its part of a checkpoint's march."""
        return {"stages": asdict(self.at)} if self._stages else {}

    @property
    def problem(self) -> Problem:
        """That of the present stage."""
        return stage_problem(self._base, self.at.index) if self._stages else self._base

    @property
    def until(self) -> str | None:
        """The condition that ends the present stage."""
        return self._stages[self.at.index].until if self._stages else None

    @property
    def end(self) -> float:
        """The time at which its duration is over."""
        duration = self._stages[self.at.index].duration if self._stages else None
        return self.at.began + (duration or math.inf)

    @property
    def columns(self) -> Columns:
        """Its columns of history.csv."""
        numbers = (self.at.index + 1, self.at.cycle)
        return dict(zip(OF_STAGES, numbers, strict=True)) if self._stages else {}

    @property
    def finished(self) -> bool:
        """Whether the last cycle is over."""
        return self.at.cycle > self._cycles

    def is_over(self, now: float) -> bool:
        """Say whether the present stage's duration is over."""
        return now >= self.end * (1 - ROUND_OFF)

    def advance(self, now: float) -> Events:
        """Go on to the next stage. Refuse one that has ended at once in every cycle."""
        at, case = self.at, self._base.case
        lasted = now > at.began
        at.lasted = sorted({*at.lasted, at.index}) if lasted else at.lasted
        at.instants = 0 if lasted else at.instants + 1
        key = ("stages", at.index, "until")
        if not lasted:
            what = f"'{self.until}' holds already as the stage begins, at t = {now:.6g}"
            never = at.cycle == self._cycles and at.index not in at.lasted
            if never or at.instants == len(self._stages):
                cure = "check its sign and its value against history.csv"
                raise case.error(key, f"{what}, so it ends at once in every cycle; {cure}")
            yield Notice(f"stage {at.index}", case.document.describe(key, f"{what}."))
        cycles, at.index = divmod(at.index + 1, len(self._stages))
        at.cycle += cycles
        at.began = now
