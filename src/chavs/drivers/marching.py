"""One slab after another, from time 0 or from a checkpoint."""

import math
from bisect import bisect_right
from collections.abc import Callable, Generator
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import settings, timing
from ..avs.norm import Typical
from ..avs.solution import Solution, State
from ..case.document import dotted
from ..case.load import output_times
from ..errors import ChavsError, Exhausted, NotConverged
from ..mesh.grid import Grid
from ..model.problem import Problem
from ..model.scales import Scales
from . import rest
from .control import Controller, caution
from .edges import Edges
from .events import Columns, Event, Events, Notice, Progress, Remark, Resumable, Row
from .forcing import Forcing, unresolved
from .pace import Pace
from .results import Reporter, Tally, within
from .size import unknowns
from .solvers import first_state, make_solver
from .stop import Stop

if TYPE_CHECKING:
    from .tracking import Tracker


@dataclass(frozen=True)
class Step:
    """One slab of a finished run, so that another run can take the same."""

    end: float
    rule: str
    hasty: bool
    grid: Grid
    soft: bool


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
        self.problem = problem
        self.begun = begun
        self.slabs = slabs
        self.plan = plan
        self.record = record
        self.end = case.time.end
        self.tolerance = case.time.tolerance
        self.times = output_times(case)
        self.stops = self.times  # the times on which slabs end, besides the formulas' switches
        self.longest: Callable[[float], float] = lambda now: math.inf  # for a slab from then
        self.control = Controller(**begun.march.get("control", {}))
        self.now: float = begun.march.get("time", 0.0)
        self._marks = case.refinement.strategy == "adaptive"  # which needs the sums of indicators
        self._rule = Stop(problem, case.time.stop) if case.time.stop else None
        self._stopped: bool = begun.march.get("stopped", False)
        self._row: Columns = {}  # the last of the history
        self._pace = Pace(problem, self.end)
        self.tracker: Tracker | None = None
        grid = plan[0].grid if plan else begun.grid
        if case.refinement.strategy == "tracking" and not plan:
            from . import tracking

            self.tracker = tracking.Tracker(problem, guard_memory, **begun.march.get("tracker", {}))
            grid = grid if begun.march else self.tracker.first_grid()
        self._use(grid, Tally.no_sums(problem))
        if begun.march:
            self._restore(begun)
        else:
            self._begin()

    def _use(self, grid: Grid, sums: np.ndarray) -> None:
        self.solver = make_solver(self.problem, grid)
        walls = self.solver.walls
        self._edges = Edges(self.solver.setting)
        self._soften(self.control.soft)
        count = unknowns(self.problem.case, grid.entity_counts)
        self.reporter = Reporter(walls, count, self._edges.inside)
        self.tally = Tally(walls.space, np.zeros(walls.space.cells), sums)
        sizes = Scales.of(self.problem).sizes
        share = (self.problem.slab_tolerances(sizes) / sizes)[self.problem.evolving].min()
        idle = self.plan or (self.slabs and self.problem.exact)
        self._forcing = None if idle else Forcing(walls, math.inf if self.slabs else share)

    def _soften(self, soft: bool) -> None:
        self.problem.bounds.softness = self._edges.softness * soft

    def _restore(self, begun: Progress) -> None:
        space = self.solver.space
        arrays = space.restore(begun.arrays)
        reached = begun.march.get("ranges") or space.extremes(arrays[: len(self.problem.laws)])
        self.state = State.unpacked(arrays, Scales.of(self.problem).including(*np.array(reached)))
        if self._marks:
            self.tally.squares = space.restore({"carry": begun.arrays["squares"]})
        self.tally.sums = begun.arrays["sums"]
        # The first checkpoints do not say what has entered.
        changes = {"rate": math.nan} | self.reporter.balances.before(math.nan)
        changes |= begun.march.get("changes", {})
        self._row = self.reporter.row(self.now, self.state.values, changes)

    def _typical(self) -> Typical:
        return self.solver.setting.typical(self.state.values, self.now)

    def _allowed(self, sizes: np.ndarray) -> np.ndarray:
        """The error that a slab may add to each evolving field, whose scales are `sizes`."""
        evolving = self.problem.evolving
        every = np.ones(len(self.problem.laws))
        every[evolving] = sizes
        return self.problem.slab_tolerances(every)[evolving]

    def _begin(self) -> None:
        problem = self.problem
        self.state, rates = first_state(self.solver)
        if not np.isfinite(rates).all():
            text = "the rate of change overflows at time 0; check the exponents and the units"
            raise problem.case.error(("model",), text)
        self.control.rough = not (self.slabs and problem.exact)
        if self.slabs:
            return
        typical = self._typical()
        lengths = self._allowed(typical.sizes(self.state.scales)[problem.evolving])
        lengths *= settings.FIRST_SLAB / np.maximum(rates, settings.TINY)
        for index, law in enumerate(problem.evolving):
            if not (self.tolerance or problem.wells[law]):  # its scale is yet to be seen
                span = min(self.end, typical.relaxation_time(law))
                lengths[index] = max(lengths[index], settings.FIRST_SHARE * span)
            if problem.demand:  # nothing that the free energy drives grows faster
                lengths[index] = min(lengths[index], typical.interface_time(law))
        self.control.length = float(lengths.min()) if lengths.min() < self.end else math.inf

    def _remesh(self, grid: Grid) -> None:
        timing.counts["mesh_changes"] += 1
        old = self.solver.space
        state = self.state
        least = self.solver.setting.margins.least(state.values, self.now)
        del self.solver, self.reporter, self._edges
        self._use(grid, self.tally.sums)
        if self.now:
            from ..fem.simplices.projection import SimplexProjector

            projector = self.solver.setting.projector
            assert isinstance(projector, SimplexProjector)  # no other mesh changes during a run
            arrays = projector.transfer(old, state.packed(), self.now, least)
            self.state = State.unpacked(arrays, state.scales)
            self.control.damp = True
        else:
            self._begin()

    def _resumable(self, due: bool) -> Resumable:
        space = self.solver.space
        state = self.state
        squares = self.tally.squares
        sums = self.tally.sums
        march: dict[str, Any] = {"time": self.now, "control": asdict(self.control)}
        march["ranges"] = [state.scales.low.tolist(), state.scales.high.tolist()]
        names = ("rate", *self.reporter.balances.before(0.0))
        march |= {"changes": {name: self._row[name] for name in names}, "stopped": self._stopped}
        if self.tracker:
            march["tracker"] = self.tracker.state()

        def progress() -> Progress:
            arrays = space.store(state.packed())
            if self._marks:
                arrays["squares"] = space.store(squares)["carry"]
            return Progress(
                self.begun.level, space.grid, self.begun.rows, march, arrays | {"sums": sums}
            )

        return Resumable(progress, due, midway=True)

    def run(self) -> Generator[Event, None, Tally]:
        steps = iter(self.plan or [])
        if not self.plan and self.problem.case.refinement.strategy in ("none", "tracking"):
            yield from unresolved(self.solver.walls)
        was_stopped = self._stopped
        self._stopped = bool(self._rule and self._row and self._rule.holds(self._row))
        if self._stopped and not was_stopped:  # the condition is new
            if self.now not in self.times:
                yield self.reporter.still(self.now, self.state.values, True, True)
            yield self._resumable(True)
        while self.now < self.end and not self._stopped:
            self.problem.ranks.check_signals()
            yield from self._slab(next(steps, None))
        if self._rule and not self.problem.demand:
            outcome = "came true at" if self._stopped else "did not come true by"
            yield Remark(f"time.stop, {self._rule.text}, {outcome} t = {self.now:.6g}.")
        return self.tally

    def _slab(self, step: Step | None) -> Events:
        start = self.now
        ratios = np.zeros(1)
        try:
            if step:
                if step.grid is not self.solver.space.grid:
                    self._remesh(step.grid)
                solution = self._solve(step)
            else:
                solution, step, ratios = yield from self._advance()
        except ChavsError:
            yield from () if start else self._opening(None)
            raise
        verdict = self.tracker.review(solution) if self.tracker else None
        yield from verdict.notices if verdict else ()
        if verdict and verdict.grid and verdict.redo:
            del solution
            self._remesh(verdict.grid)
            return
        if not start:
            yield from self._opening(solution)
        if not self._stopped:
            solution, step, row = self._cut_short(solution, step, int(ratios.argmax()))
            self._accept(solution, step, 0.0 if self.slabs else float(ratios.max()), row)
            yield from self.reporter.slab(solution, row, self.times, self._stopped)
            if not self._stopped:
                self._edges.refuse_overflow(solution)
            if not self.slabs:
                self._pace.refuse_blow_up(solution)
        del solution
        over = self._stopped or self.now == self.end
        if verdict and verdict.grid and not over:
            self._remesh(verdict.grid)
        yield self._resumable(over or bool(within(self.times, start, self.now)))

    def _solve(self, step: Step) -> Solution:
        self._soften(step.soft)
        return self.solver.solve(self.state, self.now, step.end - self.now, step.rule, step.hasty)

    def _opening(self, first: Solution | None) -> Events:
        values = self.state.values
        self._row = self.reporter.row(0.0, values, self.reporter.first_changes(first))
        self._stopped = bool(self._rule and self._rule.holds(self._row))
        yield Row(self._row, first=True)
        yield self.reporter.still(0.0, values, 0 in self.times, self._stopped)
        if self._stopped:
            yield Notice("stop", "time.stop holds at time 0 already, so the run ends there.")

    def _cut_short(self, whole: Solution, step: Step, field: int) -> tuple[Solution, Step, Columns]:
        """The slab with its row, or a shorter one that ends where time.stop comes true.

        The row has the error in time of that evolving field.
        """
        reporter = self.reporter

        def row_of(solution: Solution, end: float) -> Columns:
            with timing.phase("output"):
                return reporter.end_row(
                    solution, end, self._row, float(solution.time_errors[field])
                )

        rule = self._rule
        found = (whole, step, row_of(whole, step.end))

        def sketch(time: float) -> Columns:
            fraction = (time - whole.start) / whole.length
            changes = reporter.changes(whole, self._row, fraction)
            return reporter.row(
                time, whole.residual.unknowns.within(fraction), changes, whole.estimate
            )

        def solve(time: float) -> Columns:
            nonlocal found
            shorter = replace(step, end=time, hasty=False)
            solution = self._solve(shorter)
            row = row_of(solution, time)
            found = (solution, shorter, row) if rule and rule.holds(row) else found
            return row

        self._stopped = bool(rule and rule.reached(self._row, found[2], sketch, solve))
        return found

    def _stop(self) -> float:
        """The next time on which a slab must end."""
        if self.slabs:
            done = math.floor(self.now / self.end * self.slabs + settings.NEARLY) + 1
            return self.end if done >= self.slabs else self.end * done / self.slabs
        stop, switch = (
            next(iter(times[bisect_right(times, self.now * (1 + settings.SAME_TIME)) :]), self.end)
            for times in (self.stops, self.problem.switches)
        )
        return switch if switch < stop * (1 - settings.SAME_TIME) else stop

    def _next_end(self) -> Generator[Event, None, float]:
        """As the controller proposes, unless so long a slab would miss a pulse in the data."""
        while True:
            end = self.control.next_end(self.now, self._stop(), self.longest(self.now))
            length = end - self.now
            if length <= settings.NEARLY * end or not self._forcing:
                return end
            rule = "exact" if self.slabs else self.control.rule
            if not (missed := self._forcing.hidden(self.now, length, rule)):
                return end
            if self.slabs:
                yield Notice(
                    "pulse",
                    f"The slab from t = {self.now:.4g} is too long to follow {dotted(missed.key)},"
                    " and misses part of it. Remove time.slabs to have slabs chosen that do.",
                )
                return end
            self.control.shorten(length / 2)

    def _advance(self) -> Generator[Event, None, tuple[Solution, Step, np.ndarray]]:
        """Solve the next slab, shortening it until it converges and meets the tolerance.

        Also gives each evolving field's error in time over what is allowed.
        """
        problem = self.problem
        control = self.control
        space = self.solver.space
        for attempt in range(settings.ATTEMPTS):
            end = yield from self._next_end()
            length = end - self.now
            ratio = math.inf
            reason = "time.tolerance could not be met"
            if length <= settings.SHORTEST_SLAB * self.now:
                break
            hasty = attempt < settings.HASTY_ATTEMPTS and not control.rough
            step = Step(end, control.rule, hasty, space.grid, control.soft)
            try:
                solution = self._solve(step)
                if self.slabs:
                    return solution, step, solution.time_errors / solution.sizes
                allowed = self._allowed(solution.sizes)
                allowed *= caution(problem, space, self.state.values, (self.now, end), allowed)
                ratios = solution.time_errors / allowed
                if (ratio := float(ratios.max())) <= 1:
                    return solution, step, ratios
            except NotConverged as error:
                reason = str(error)
                yield from self._failed()
            except Exhausted:  # no shorter slab helps, unless time.stop ends the run first
                if not self._rule or length < settings.STOP_ROOM * end:
                    raise
            timing.counts["rejected_slabs"] += 1
            self._pace.failed(self.now, reason, self._estimate)
            control.rejected(length, ratio, problem.case.order.time)
        what = f"{reason} even on a slab of length {length:.3g}"
        raise self._pace.stuck(self.now, what, self._estimate)

    @property
    def _estimate(self) -> float:
        return self._row.get("estimate_space", 0.0)

    def _failed(self) -> Events:
        self.control.damp = True
        self.control.pressed += self._edges.near(self.state.values, self.now)
        if self.slabs:
            text = f"The slab from t = {self.now:.4g} did not converge, and was split."
            yield Notice("split", text + " Raise time.slabs, or use time.tolerance.")

    def _follow(self, solution: Solution, end: float, switched: bool) -> None:
        """Modes that grow, whether the slabs see them or not."""
        control = self.control
        change = rest.distance(self.solver, solution.end, self.state, Scales.of(self.problem))
        control.follow_growth(change / solution.length, solution.length)
        if change > settings.AT_REST:
            control.moved = end
        elif self.begun.level and (switched or end == self.end):  # the first rung claims nothing
            time = rest.growth_time(self.solver, solution.end, self.now, solution.length)
            if (leaves := control.moved + settings.UNSEEN_GROWTH * time) < end:
                control.unstable = min(control.unstable, leaves)

    def _accept(self, solution: Solution, step: Step, ratio: float, row: Columns) -> None:
        control = self.control
        problem = self.problem
        switched = bool(within(problem.switches, self.now, step.end))
        if not self.plan:
            control.accepted(solution.length, ratio, problem.case.order.time)
        if problem.demand:
            self._follow(solution, step.end, switched)
        if self._rule and self._rule.at_rest and not self.slabs:
            control.follow_decay(self._row["rate"], row["rate"], solution.length)
        self._row = row
        self.now = step.end
        self.state = solution.end
        if control.rough:
            slowest = max(map(self._typical().interface_time, problem.evolving))
            # All rungs change their rule at one time, or a finer one could have the larger error.
            reached = self.now if problem.demand else solution.length
            control.rough = not self.slabs and bool(reached < slowest)
        control.damp |= (solution.ringing and not self.slabs) or solution.limited or switched
        control.pressed += settings.PULL_WEIGHT * solution.limited
        self.tally.add(problem, solution)
        self.record(step)
