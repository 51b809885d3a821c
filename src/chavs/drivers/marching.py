"""One slab after another, from time 0 or from a checkpoint."""

import math
from collections.abc import Callable, Generator
from dataclasses import asdict, dataclass
from typing import Any

from .. import stopping, timing
from ..case.load import output_times
from ..case.rules import general_route
from ..errors import NotConverged, SolverError
from ..mesh.grid import Grid
from ..method.fast import FastSolver
from ..method.size import unknowns
from ..method.solution import Solution
from ..method.space import Space
from ..method.walls import Walls
from ..model.problem import Problem
from .control import Controller, caution, interface_time
from .events import Event, Notice, Progress, Resumable
from .forcing import Forcing
from .pace import CURE, Pace
from .results import Tally, opening, slab_events, within


@dataclass(frozen=True)
class Step:
    """One slab of a finished run, so that another run can take the same."""

    end: float
    rule: str
    grid: Grid


def make_solver(problem: Problem, grid: Grid) -> Any:
    case = problem.case
    walls = Walls(problem, Space(grid, case.order.space))
    if not general_route(case.method, case.time):
        return FastSolver(walls, case.method.scheme)
    from ..method.mixed import MixedSolver

    return MixedSolver(walls)


class March:
    """`slabs` is the number of equal slabs, if it is fixed. `plan` prescribes every slab."""

    def __init__(
        self,
        problem: Problem,
        begun: Progress,
        slabs: int | None,
        plan: list[Step] | None = None,
        record: Callable[[Step], None] = lambda step: None,
        guard_memory: bool = True,
    ) -> None:
        case = problem.case
        assert case.time
        self.problem, self.begun, self.slabs, self.plan, self.record = (
            problem,
            begun,
            slabs,
            plan,
            record,
        )
        self.end, self.tolerance, self.times = (
            case.time.end,
            case.time.tolerance,
            output_times(case),
        )
        self.stops = self.times  # the times on which slabs end
        self.control = Controller(**begun.march.get("control", {}))
        self.now: float = begun.march.get("time", 0.0)
        self.tracker: Any = None
        self._pace = Pace(problem, self.end, self.tolerance)
        self._forcing: Forcing | None = None
        if self.tolerance and not plan:
            self._forcing = Forcing(problem, self.end, self.tolerance)
        grid = plan[0].grid if plan else begun.grid
        if case.refinement.strategy == "tracking" and not plan:
            from .tracking import Tracker

            self.tracker = Tracker(problem, guard_memory, **begun.march.get("tracker", {}))
            grid = grid if begun.march else self.tracker.first_grid()
        self._use(grid)
        if begun.march:
            ids = self.solver.space.ids
            self.carry = begun.arrays["carry"][..., ids]
            self.tally.squares, self.tally.sums = begun.arrays["squares"][ids], begun.arrays["sums"]
        else:
            self._begin()

    def _use(self, grid: Grid) -> None:
        earlier: Tally | None = getattr(self, "tally", None)
        self.solver = make_solver(self.problem, grid)
        self.unknowns = unknowns(self.problem.case, grid.entity_counts)
        self.tally = Tally.empty(self.solver.space)
        if earlier:
            self.tally.sums = earlier.sums

    def _begin(self) -> None:
        u = self.solver.projector.initial()
        self._q0, rate = self.solver.projector.potential(u, 0.0)
        if not math.isfinite(rate):
            text = "the rate of change of u overflows at time 0; check the exponents and the units"
            raise self.problem.case._error(("model",), text)
        self.carry = self.solver.begin(u, self._q0)
        if self.tolerance and rate:
            self.control.length = 3 * self.tolerance / rate
        self.control.rough = bool(self.tolerance) or not self.problem.exact

    def _remesh(self, grid: Grid) -> None:
        timing.counts["mesh_changes"] += 1
        old = self.solver.space
        fields = old.collect(self.carry, everywhere=True)
        self._use(grid)
        if self.now:
            self.carry = self.solver.projector.transfer(old.grid, fields, self.now)
            self.control.damp = True
        else:
            self._begin()

    def _resumable(self, due: bool) -> Resumable:
        space, carry, squares, sums = (
            self.solver.space,
            self.carry,
            self.tally.squares,
            self.tally.sums,
        )
        march = {"time": self.now, "control": asdict(self.control)}
        if self.tracker:
            march["tracker"] = self.tracker.state()

        def progress() -> Progress:
            arrays = {
                "carry": space.collect(carry),
                "squares": space.collect(squares),
                "sums": sums,
            }
            return Progress(self.begun.level, space.grid, self.begun.rows, march, arrays)

        return Resumable(progress, due)

    def _opening(self) -> list[Event]:
        walls, probed = self.solver.walls, 0 in self.times
        return list(opening(walls, self.carry[0], self._q0, self.unknowns, probed))

    def run(self) -> Generator[Event, None, Tally]:
        steps = iter(self.plan or [])
        while self.now < self.end:
            stopping.check()
            start = self.now
            if not start:
                yield from self._opening()
            if step := next(steps, None):
                if step.grid is not self.solver.space.grid:
                    self._remesh(step.grid)
                solution = self._solve(step.end, step.rule)
            else:
                solution, step = yield from self._advance()
            if self.tracker:
                verdict = self.tracker.review(solution)
                yield from verdict.notices
                if verdict.grid and verdict.redo:
                    self._remesh(verdict.grid)
                    continue
            self._accept(solution, step)
            with timing.phase("output"):
                events = list(
                    slab_events(self.solver.walls, solution, step.end, self.unknowns, self.times)
                )
            yield from events
            yield from self._pace.accepted(solution)
            if self.tracker and verdict.grid and self.now < self.end:
                self._remesh(verdict.grid)
            yield self._resumable(self.now == self.end or bool(within(self.times, start, self.now)))
            del solution, events
        return self.tally

    def _stop(self) -> float:
        """The next time on which a slab must end."""
        if self.slabs:
            done = math.floor(self.now / self.end * self.slabs + 1e-9) + 1
            return self.end if done >= self.slabs else self.end * done / self.slabs
        return min((t for t in self.stops if t > self.now * (1 + 1e-12)), default=self.end)

    def _next_end(self) -> float:
        """As the controller proposes, unless so long a slab would miss a pulse in the data."""
        while True:
            end = self.control.next_end(self.now, self._stop())
            length = end - self.now
            if not (
                self._forcing and length > 1e-9 * end and self._forcing.hidden(self.now, length)
            ):
                return end
            self.control.length, self.control.last_length = length / 2, 0.0

    def _solve(self, end: float, rule: str, hasty: bool = False) -> Solution:
        solution: Solution = self.solver.solve(self.carry, self.now, end - self.now, rule, hasty)
        return solution

    def _advance(self) -> Generator[Event, None, tuple[Solution, Step]]:
        """Solve the next slab, shortening it until it converges and meets the tolerance."""
        control, space, k = self.control, self.solver.space, self.problem.case.order.time
        allowed = (self.tolerance or math.inf) * caution(self.problem, space, self.carry[0])
        for attempt in range(25):
            end = self._next_end()
            length, ratio, reason = end - self.now, math.inf, "time.tolerance could not be met"
            if length <= 1e-13 * self.now:
                break
            try:
                solution = self._solve(end, control.rule, attempt < 2 and not control.rough)
                if (ratio := solution.time_error / allowed) <= 1:
                    self._ratio = ratio
                    return solution, Step(end, control.rule, space.grid)
            except NotConverged as error:
                reason, control.damp = str(error), True
                yield from self._pace.failed(self.now, length)
                if self.slabs:
                    text = f"The slab from t = {self.now:.4g} did not converge, and was split."
                    yield Notice("split", text + " Raise time.slabs, or use time.tolerance.")
            timing.counts["rejected_slabs"] += 1
            control.rejected(length, ratio, k)
        raise SolverError(
            f"at t = {self.now:.6g}, {reason} even on a slab of length {length:.3g}; {CURE}"
        )

    def _accept(self, solution: Solution, step: Step) -> None:
        control, problem, space, u = self.control, self.problem, solution.space, solution.carry[0]
        if not self.plan:
            control.accepted(solution.length, self._ratio, problem.case.order.time)
        if control.rough and self.tolerance:
            D = self.solver.typical_mobility(u, step.end)[0]
            control.rough = solution.length < interface_time(problem, space, u, D)
        else:
            control.rough = False
        # Where the error rivals the change itself, it is stiff modes that ring.
        # A vanished drop leaves a speck of them, too small for any RMS to notice.
        ringing = solution.time_error > 0.15 * space.rms(u - self.carry[0])
        ringing |= solution.speck > 0.02 * problem.u_scale
        control.damp |= bool((self.tolerance and ringing) or solution.limited)
        self.now, self.carry = step.end, solution.carry
        self.tally.add(problem, solution)
        self.record(step)
