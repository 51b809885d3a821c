"""The loop over the slabs, from time 0 or from a checkpoint."""

import math
from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import ChavsError
from ...mesh.grid import Grid
from ...method import Solution, State
from ...model import Problem, Scales
from ...model.nuclei import TIME, Due, fixed_within
from ...runtime import timing
from ..events import Event, Events, Notice, Progress, Remark, Resumable
from ..results import Tally, within
from ..solvers import first_state, make_solver
from . import restart
from .attempts import Step, advance, take
from .forcing import unresolved
from .history import History
from .lengths import Lengths
from .stages import Stages
from .watchdog import Watchdog, refuse_overflow

if TYPE_CHECKING:
    from .grains import Grains
    from .nuclei import Nuclei
    from .tracking import Tracker


class March:
    """Holds the state of a run in time, and hands each job to the module that has it.

    `origin` is where it starts, and `slabs` the number of equal slabs if that is fixed. A `plan`
    prescribes every slab, and `record` hears of each that is taken.
    """

    def __init__(
        self,
        problem: Problem,
        origin: Progress,
        slabs: int | None,
        plan: list[Step] | None = None,
        record: Callable[[Step], None] = lambda step: None,
        guard_memory: bool = True,
    ) -> None:
        stored = origin.march
        self.stages = Stages(problem, stored.get("stages", {}))
        self.history = History(problem, stored.get("stopped", False))
        self.history.enter(self.stages)
        self.problem = problem = self.stages.problem
        self.origin = origin
        self.plan = plan
        self.record = record
        self.now: float = stored.get("time", 0.0)
        self.control = restart.restored_control(stored.get("control", {}))
        self.lengths = Lengths(problem, self.control, slabs)
        self.lengths.stage_end = self.stages.end
        self.watchdog = Watchdog(problem, self.lengths.end)
        self.tally: Tally
        self.tracker: Tracker | None = None
        self.grains: Grains | None = None
        if problem.grains:
            from . import grains  # which loads SciPy's trees, as nuclei do

            self.grains = grains.Grains(stored.get("grains"))
        self._first_nuclei = fixed_within(problem.nuclei, -1.0, 0.0)
        grid = plan[0].grid if plan else origin.grid
        if problem.case.refinement.strategy == "tracking" and not plan:
            from . import tracking  # which loads DOLFINx

            self.tracker = tracking.Tracker(problem, guard_memory, **stored.get("tracker", {}))
            if not stored:
                grid = self.tracker.around(self.tracker.first_grid(), self._first_nuclei)
        self._use(grid, Tally.no_sums(problem))
        if stored:
            self.state, self.tally = restart.restored(problem, self.tally.space, origin)
            self.history.restore(self.now, self.state.values, stored.get("changes", {}))
        else:
            self._begin()

    def _use(self, grid: Grid, sums: np.ndarray) -> None:
        self.solver = make_solver(self.problem, grid)
        discretisation = self.solver.discretisation
        discretisation.margins.soft = self.control.soft
        self.lengths.use(self.solver)
        self.history.use(discretisation)
        self.tally = Tally(discretisation.space, np.zeros(discretisation.space.cells), sums)
        self.nuclei: Nuclei | None = None
        if self.problem.nuclei:
            from . import nuclei

            self.nuclei = nuclei.Nuclei(discretisation)
        if self.grains:
            self.grains.use(discretisation)
            self.history.reporter.grains = self.grains.in_frame

    def _begin(self) -> None:
        plant = None
        if self.nuclei:
            plant = partial(self.nuclei.planted, due=self._first_nuclei, time=0.0)
        self.state, rates = first_state(self.solver, plant)
        if self.grains:
            self.grains.begin(self.state)
        if not np.isfinite(rates).all():
            text = "the rate of change overflows at time 0; check the exponents and the units"
            raise self.problem.case.error(("model",), text)
        self.lengths.begin(self.state, rates)

    def _remesh(self, grid: Grid) -> None:
        timing.counts["mesh_changes"] += 1
        old = self.tally.space
        least = self.solver.discretisation.margins.least(self.state.values, self.now)
        del self.solver, self.lengths.solver, self.history.reporter  # before the next are made
        self._use(grid, self.tally.sums)
        if self.now:
            projector = self.solver.discretisation.projector
            arrays = projector.transfer(old, self.state.packed(), self.now, least)
            self.state = State.unpacked(arrays, self.state.scales)
            self.control.damp = True
        else:
            self._begin()

    def _next_stage(self) -> None:
        """Take up the problem of the stage that has begun. Its data jump, as at the start."""
        before, changes = self.lengths, self.stages.problem is not self.problem
        self.problem = problem = self.stages.problem
        self.history.enter(self.stages)
        self.history.reporter.of_stage = self.stages.columns
        if changes:
            self.lengths = Lengths(problem, self.control, None)
            self.lengths.stops, self.lengths.longest = before.stops, before.longest
            self.watchdog = Watchdog(problem, before.end)
            if self.tracker:
                self.tracker.problem = problem
            squares = self.tally.squares
            self._use(self.tally.space.grid, self.tally.sums)
            self.tally.squares = squares
            scales = replace(self.state.scales, gaps=Scales.of(problem).gaps)
            self.state = self.solver.begin(self.state.values, scales)
            self.control.initial_layer = True
            self.control.shorten(self.control.length)
        self.lengths.stage_end = self.stages.end

    def _resumable(self, due: bool) -> Resumable:
        march: dict[str, Any] = {"time": self.now, "control": restart.stored_control(self.control)}
        march |= {"changes": self.history.changes, "stopped": self.history.stopped}
        march |= self.stages.stored()
        if self.tracker:
            march["tracker"] = self.tracker.state()
        if self.grains and self.grains.register:
            march["grains"] = self.grains.register.stored()
        marks = self.problem.case.refinement.strategy == "adaptive"
        progress = restart.resumable(self.origin, march, self.state, self.tally, marks)
        return Resumable(progress, due, midway=True)

    def run(self) -> Generator[Event, None, Tally]:
        """Yield the events of every slab, and return the sums over them."""
        history = self.history
        steps = iter(self.plan or [])
        if not self.plan and self.problem.case.refinement.strategy in ("none", "tracking"):
            yield from unresolved(self.solver.discretisation.walls)
        if history.check_stop():  # a resumed run has a new condition
            if self.now not in history.times:
                yield history.reporter.still(self.now, self.state.values, True, True)
            yield self._resumable(True)
        while self.now < self.lengths.end and not history.stopped:
            self.problem.ranks.check_signals()
            yield from self._slab(next(steps, None))
        if history.stop and not self.problem.budget:
            held = history.stopped and history.stop.holds(history.row)
            outcome = "came true at" if held else "did not come true by"
            yield Remark(f"time.stop, {history.stop.text}, {outcome} t = {self.now:.6g}.")
        if self.problem.case.stages and not history.stopped:
            at = self.stages.at
            if (
                at.index + 1 < len(self.problem.case.stages)
                or self.stages.until
                or self.stages.end < math.inf
            ):
                text = f"time.end came in stage {at.index + 1} of cycle {at.cycle}, before the last"
                yield Notice("stage end", f"{text} stage was over. To go on, raise it and resume.")
        return self.tally

    def _slab(self, step: Step | None) -> Events:
        history = self.history
        start = self.now
        ratios = np.zeros(1)
        born: Due = []
        try:
            if step:
                if step.grid is not self.tally.space.grid:
                    self._remesh(step.grid)
                solution = take(self.solver, self.state, start, step)
            else:
                tries = advance(self.solver, self.state, start, self.lengths, self.watchdog)
                solution, step, ratios = yield from tries
                if self.nuclei and (born := self.nuclei.first_within(solution, step.end)):
                    step = replace(step, end=float(born[0][1][0, TIME]))
                    solution = take(self.solver, self.state, start, step)
                    ratios = np.minimum(self.lengths.error_ratios(self.state, solution), ratios)
        except ChavsError:
            yield from () if start else history.opening(self.state.values, None)
            raise
        review = self.tracker.review(solution) if self.tracker else None
        yield from review.notices if review else ()
        if review and review.grid and review.redo:
            del solution
            self._remesh(review.grid)
            return
        if self.grains and not self.grains.stay_apart(solution.end) and not self.plan:
            timing.counts["rejected_slabs"] += 1
            reached = (self.solver.discretisation, self.state.values)
            self.watchdog.failed(start, "two grains of one member merged", reached)
            self.control.shorten(solution.length / 2)
            return
        if start == self.stages.at.began and history.ends_at_once(solution):
            yield from self._skip_stage()
            return
        if not start:
            yield from history.opening(self.state.values, solution)
            if self.nuclei and self._first_nuclei:
                yield self.nuclei.listing(self._first_nuclei)
        if not history.stopped:
            yield from self._accept(solution, step, ratios)
        del solution
        if self.grains:
            self.state = yield from self.grains.kept_apart(self.solver, self.state, self.now)
        over = history.stopped or self.now == self.lengths.end
        if review and review.grid and not over:
            self._remesh(review.grid)
        born = born * (self.now == step.end) + fixed_within(self.problem.nuclei, start, self.now)
        yield from self._nucleate(born) if born else ()
        due = self.stages.at.began == self.now or within(history.times, start, self.now)
        yield self._resumable(over or bool(due))

    def _nucleate(self, born: Due) -> Events:
        """Put nuclei into the fields, on a mesh that is fine enough for them if it can change."""
        grid = self.tally.space.grid
        if self.tracker and (finer := self.tracker.around(grid, born)) is not grid:
            self._remesh(finer)
        assert self.nuclei
        laws = list(self.problem.conserved.values())
        masses = self.tally.space.masses(self.state.values)
        self.state = self.nuclei.after(self.state, born, self.now)
        added = self.tally.space.masses(self.state.values) - masses
        self.history.add_produced(
            {self.problem.fields[i].spec.suffixed("produced"): added[i] for i in laws}
        )
        self.lengths.after_nuclei(self.state, self.now, [item.laws[0] for item, _ in born])
        yield self.nuclei.listing(born)

    def _skip_stage(self) -> Events:
        """Pass over a stage whose condition holds as it begins."""
        history = self.history
        try:
            yield from self.stages.advance(self.now)
        except ChavsError:
            yield from () if self.now else history.opening(self.state.values, None)
            raise
        self._next_stage()
        history.stopped = self.stages.finished
        if history.stopped:
            yield history.reporter.still(self.now, self.state.values, True, True)
            yield self._resumable(True)

    def _accept(self, solution: Solution, step: Step, ratios: np.ndarray) -> Events:
        """Move on to a slab's end, or to where time.stop comes true within it."""
        history = self.history
        rate = history.row["rate"]

        def shorter(end: float) -> Solution:
            return take(self.solver, self.state, self.now, replace(step, end=end))

        solution = history.extend(solution, step.end, int(ratios.argmax()), shorter)
        end = history.row["time"]
        if not self.plan:
            self.lengths.accepted(self.state, solution, end, float(ratios.max()))
        if history.either and history.either.at_rest:
            self.lengths.follow_decay(rate, history.row["rate"], solution.length)
        self.control.soft |= solution.limited
        self.now, self.state = end, solution.end
        self.tally.add(self.problem, solution)
        self.record(replace(step, end=end))
        if ends_stage := history.ends_stage:
            yield from self.stages.advance(end)
            history.check_stop()
        yield from history.reporter.slab(
            solution, history.row, history.times, history.stopped, ends_stage
        )
        if not history.stopped:
            refuse_overflow(solution)
        self.watchdog.estimate = solution.estimate
        self.watchdog.refuse_blow_up(solution)
        if ends_stage:
            self._next_stage()
