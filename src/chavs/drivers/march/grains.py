"""Following the grains from slab to slab, and moving one to another member before it can merge."""

from collections.abc import Callable, Generator
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import chain
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ...errors import SolverError
from ...fem import Fields
from ...measure.grains import Census, GrainFrame, Register, Survey
from ...method import Discretisation, FastSolver, SlabSolver, State
from ...model.colouring import LEAST_GAP, REACH, SAFE_GAP, WANTED_GAP
from ...runtime import timing
from ..events import Notice

NARROWEST = 0.75  # widths: a slab that ends with a smaller gap within one member was too long
TAIL = REACH - 0.5  # widths from a grain, at which what moves with it has faded out
REMNANT = 0.05  # of its level: a grain that joined a member with more would grow by that
BESIDE = 0.75  # widths from a grain, within which such a remnant counts


def _step(x: np.ndarray) -> np.ndarray:
    """Rise smoothly from 0 to 1 as x does."""
    x = x.clip(0, 1)
    return x * x * (3 - 2 * x)


class Grains:
    """Keeps the register of a march's grains. `stored` is what a checkpoint has of it."""

    def __init__(self, stored: dict[str, Any] | None) -> None:
        self._stored = stored
        self.register: Register | None = None
        self._warned = False
        self._last: tuple[State, Census, np.ndarray] | None = None

    def use(self, discretisation: Discretisation) -> None:
        """Take up a new mesh."""
        self._discretisation = discretisation
        self._survey = survey = Survey(discretisation)
        self._family = survey.family
        self.__dict__.pop("_own_points", None)
        if not self.register and self._stored:
            self.register = Register.restored(self._stored, survey.space.dimension)

    def begin(self, state: State) -> None:
        """Find the grains at time 0."""
        self.register = self._survey.first_register()
        self.register = self._counted(state)[0].register
        self._last = None

    @timing.phase("grains")
    def _counted(self, state: State) -> tuple[Census, np.ndarray]:
        """Find a state's grains. Also returns each one's gap in its member, if that matters."""
        assert self.register
        if not self._last or self._last[0] is not state:
            values = self._survey.sampled(state.values[self._family.laws])
            census = self._survey.census(values, self.register)
            matters = self._family.interchangeable and len(census.register.numbers)
            gaps = census.outlines.gaps(census.register.members) if matters else np.zeros(0)
            self._last = state, census, gaps
        return self._last[1:]

    def in_frame(self) -> Callable[[Fields], GrainFrame]:
        """Return what finds them in a frame, up to the end of the next slab."""
        assert self.register
        return partial(GrainFrame, self._survey, self.register)

    def stay_apart(self, state: State) -> bool:
        """Say whether a slab that ends in this state leaves time to move every crowded grain."""
        census, gaps = self._counted(state)
        return not len(gaps) or not (census.merged or gaps.min() < NARROWEST)

    def kept_apart(
        self, solver: SlabSolver, state: State, time: float
    ) -> Generator[Notice, None, State]:
        """Register a state's grains, and return it with each crowded one in a better member."""
        census, gaps = self._counted(state)
        self._last = None
        members, laws = census.register.members.copy(), self._family.laws
        crowded = np.argsort(gaps, kind="stable")[: np.count_nonzero(gaps < WANTED_GAP)].tolist()
        moves = []
        sampled = cache(lambda: self._survey.sampled(state.values[laws]))
        for grain in crowded:
            choose = partial(census.outlines.better_member, grain, members, len(laws))
            if choose() is None:
                continue
            if (better := choose(self._occupied(census, grain, sampled()))) is not None:
                moves.append((members[grain], better, *self._share(census, members, grain)))
                members[grain] = better
        rooms = (census.outlines.room(g, members, len(laws))[members[g]] for g in crowded)
        least = min(rooms, default=REACH)
        if least < (LEAST_GAP if self._warned else SAFE_GAP):
            name, needed = self._family.name, census.outlines.members_needed(len(laws))
            cause = f"t = {time:.6g} no member of {name} is free for a grain that"
            cure = f"set fields.{name}.count to {needed} or more"
            if least < LEAST_GAP:
                raise SolverError(f"at {cause} would merge with another; {cure}, and run again")
            self._warned = True
            text = "is drawn to another, so small grains between them vanish too soon"
            yield Notice("crowded", f"At {cause} {text}; {cure}.")
        self.register = census.register._replace(members=members)
        if not moves:
            return state
        timing.counts["moved_grains"] += len(moves)
        values = self._moved(state.values, laws, moves)
        if not isinstance(solver, FastSolver):
            return solver.begin(values, state.scales)
        places = list(map(self._discretisation.problem.evolving.index, laws))
        trends = [self._moved(trend, places, moves) for trend in np.split(state.memory, 2)]
        return replace(state, values=values, memory=np.concatenate(trends))

    @cached_property
    def _own_points(self) -> KDTree:
        return self._survey.metric.tree(self._survey.places[self._survey.graph.own])

    def _occupied(self, census: Census, grain: int, values: np.ndarray) -> np.ndarray:
        """Say which members are present along a grain's boundary, as a vanished grain's may be."""
        lists = self._own_points.query_ball_point(census.outlines.of(grain), BESIDE)
        points = np.fromiter(chain.from_iterable(lists), int)
        return self._survey.space.ranks.maxima(values[:, points]) > REMNANT

    @timing.phase("grains")
    def _share(
        self, census: Census, members: np.ndarray, grain: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return this rank's points near a grain, and the grain's share of its member at each."""
        survey, outlines, metric = self._survey, census.outlines, self._survey.metric
        centre = census.register.inner[grain]
        body = survey.places[census.inside[census.labels[census.inside] == grain]]
        radius = metric.tree(centre[None]).query(body)[0].max() + REACH
        points = np.array(self._own_points.query_ball_point(centre, radius), int)
        places, labels = self._own_points.data[points], census.labels[survey.graph.own[points]]

        def distance(grains: list[int]) -> np.ndarray:
            rim = np.vstack([places[:0], *map(outlines.of, grains)])
            found = metric.tree(rim).query(places, distance_upper_bound=REACH)[0]
            return np.where(np.isin(labels, grains), 0, np.minimum(found, REACH))

        others = outlines.near(grain)[0]
        own, rival = distance([grain]), distance(others[members[others] == members[grain]].tolist())
        return points, _step(rival - own + 0.5) * _step(TAIL - own)

    @timing.phase("grains")
    def _moved(self, modes: np.ndarray, rows: list[int], moves: list[tuple]) -> np.ndarray:
        """Return modes in which the members' `rows` have passed those shares on."""
        space, free = self._survey.space, self._discretisation.walls.free
        touched = sorted({member for move in moves for member in move[:2]})
        before = {m: space.sampled(space.nodal(modes[rows[m]])) for m in touched}
        after = {m: values.copy() for m, values in before.items()}
        for source, target, points, share in moves:
            part = after[source][points] * share
            after[source][points] -= part
            after[target][points] += part
        modes = modes.copy()
        for m in touched:
            change = space.from_samples(after[m] - before[m]) * free[self._family.laws[m]]
            modes[rows[m]] += space.modal(change)
        return modes
