"""From a case with an accuracy to its first rung, and from any rung to a problem to solve."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ... import settings
from ...case.cells import on_boxes, why_simplices
from ...case.document import dotted
from ...case.fields import given_fields
from ...case.load import changed
from ...case.schema import Case, Noise
from ...mesh.grid import Grid
from ...mesh.refine import refine
from ...model.problem import Demand, Problem, base_grid
from ...model.scales import Scales
from ...parallel import Ranks
from .. import size
from ..capacity import shortage
from ..contrast import slow_on_boxes
from . import meshes
from .needs import Needs
from .rung import Rung, step_factor


class Planner:
    """`case` is the user's, with the length of its noise and the shape of its cells filled in."""

    def __init__(self, case: Case, ranks: Ranks, guard_memory: bool) -> None:
        self.case = case
        self.ranks = ranks
        self.guard_memory = guard_memory
        self.tracking = case.refinement.strategy == "tracking"
        self.pilot = self._pilot()
        self.dimension = self.pilot.dimension
        self.needs = Needs(self.pilot)
        scales = Scales.of(self.pilot)
        evolving = self.pilot.evolving
        # The accuracy for each evolving field; NaN where the first rung must show its range.
        self.targets = np.where(scales.gaps > 0, settings.ACCURACY * scales.gaps, np.nan)[evolving]
        self._relative = settings.ACCURACY
        if case.accuracy:
            self.targets[:] = case.accuracy
            relative = case.accuracy / scales.sizes[evolving].max()
            self._relative = float(np.clip(relative, settings.LEAST_ACCURACY, settings.ACCURACY))
        self.why_simplices = self._why_simplices() if case.domain.shape == "auto" else ""
        self.boxes = case.domain.shape != "simplices" and not self.why_simplices
        self.case = changed(self.case, {"domain.shape": "boxes" if self.boxes else "simplices"})
        self.first = self._with_room(self._first(self.boxes))

    # --- Before any rung ---

    def _pilot(self) -> Problem:
        """The problem on a mesh that is the same whatever the case says of cells."""
        case = self.case
        d = len(case.domain.box)
        cells = {} if case.domain.mesh else {"domain.cells": [settings.PILOT_CELLS] * d}
        base, warnings = base_grid(changed(case, cells), self.ranks)
        self._file = base if case.domain.mesh else None
        grid = meshes.along_walls(base, case, base.size.least / settings.EDGE_REFINEMENT)
        given = given_fields(case.model, case.fields, case.initial, case.exact)
        keys = [
            (*field.key("initial"), "length")
            for field in given
            if isinstance(noise := field.entry.initial, Noise) and not noise.length
        ]
        lengths = dict.fromkeys(map(dotted, keys), float(base.extent.max() / settings.PILOT_CELLS))
        pilot = Problem(changed(case, cells | lengths), grid, self.ranks)
        if keys:
            if not pilot.guessed_width:
                text = "missing; there is no interface to take it from, so give the noise's length"
                raise case.error(keys[0], text)
            # Six digits are the same on every machine.
            self.case = changed(case, dict.fromkeys(lengths, float(f"{pilot.guessed_width:.6g}")))
            pilot = Problem(changed(self.case, cells), grid, self.ranks)
        pilot.warnings += warnings
        return pilot

    def _why_simplices(self) -> str:
        if self._file:
            return why_simplices(self.case)
        first = self._first(True)
        third = first.finer(2, 2, self.dimension)
        case = changed(self.case, {"domain.cells": third.cells, "order.space": third.degree})
        if not on_boxes(case):
            return why_simplices(case)
        plain = math.prod(self._first(True, with_spots=False).cells or [])
        affordable = settings.FIRST_NODES / first.degree**self.dimension
        if self.needs.spots and not self.case.domain.cells:
            if math.prod(first.cells or []) > max(settings.BOX_ADVANTAGE * plain, affordable):
                return "only they can be made finer around the case's narrow features"
        if self.dimension == 2 and self.pilot.grid.count > self.pilot.grid.base.count:
            return "only they can be made finer where the data of a wall jump"
        spacing = float((self.pilot.grid.extent / third.cells).min() / third.degree)
        return slow_on_boxes(self.pilot, spacing)

    def _head_start(self, degree: int) -> float:
        """How many times finer a tight accuracy starts than the default one."""
        steps = math.log(self._relative / settings.ACCURACY, settings.STEP_RATE)
        return float(step_factor(degree) ** steps)

    def _spacings(self, degree: int, with_spots: bool) -> np.ndarray:
        """Those of the first rung's nodes, along each axis."""
        needs = self.needs
        extent = self.pilot.grid.extent
        across = settings.FIRST_ACROSS * (settings.BOX_DEGREE / degree) ** settings.DEGREE_POWER
        width = math.inf if self.tracking else needs.width
        longest = min(
            extent.max() / settings.FEWEST_ON_A_SIDE[self.dimension],
            needs.wavelength / (3 * across),
        )
        wanted = min(longest, width / across) / self._head_start(degree)
        # What samples can see, rungs see too, so it may wait.
        spacings = np.minimum(wanted, needs.of_data)
        while np.prod(np.maximum(extent / spacings, degree)) > settings.FIRST_NODES:
            if (spacings >= wanted).all():
                break
            spacings = np.minimum(spacings * settings.LEAST_STEP, wanted)
        return np.minimum(spacings, needs.of_spots) if with_spots else spacings

    def _first(self, boxes: bool, with_spots: bool = True) -> Rung:
        case = self.case
        given = case.order.model_fields_set
        degree = settings.BOX_DEGREE if boxes else settings.SIMPLEX_DEGREE[self.dimension]
        if self.tracking or not case.time:
            degree = min(degree, settings.LOW_DEGREE)
        cells = case.domain.cells
        halvings = 0
        if "space" in given:
            degree = case.order.space
        elif cells or self._file:  # the least degree that will do on the given cells
            sizes = self._sizes(cells)
            enough = (p for p in range(2, degree) if (sizes <= p * self._spacings(p, boxes)).all())
            degree = next(enough, degree)
        spacings = self._spacings(degree, boxes and with_spots)
        if self._file:
            excess = float((self._sizes(None) / spacings).max()) / degree / settings.LEAST_STEP
            halvings = max(math.ceil(math.log2(excess)), 0)
        elif not cells:
            counts = np.ceil(self.pilot.grid.extent / spacings / degree - settings.NEARLY)
            cells = np.maximum(counts, self._least_cells).astype(int).tolist()
        time_degree = 2 + sum(self._relative < limit for limit in settings.HIGHER_IN_TIME)
        error = case.accuracy and settings.FIRST_SLACK * self._reachable()
        rung = Rung(
            cells,
            halvings,
            degree,
            case.order.time if "time" in given else time_degree,
            case.time.tolerance if case.time and case.time.tolerance else error,
            settings.FIRST_SHARE_OF_SCALE,
            grading=degree / settings.LEAST_STEP,
            solver=case.solver.tolerance,
        )
        return self._tracked(rung) if self.tracking else rung

    def _reachable(self) -> float:
        sizes = Scales.of(self.pilot).sizes[self.pilot.evolving]
        return max(self.case.accuracy or 0, settings.LEAST_ACCURACY * float(sizes.max()))

    def _tracked(self, rung: Rung) -> Rung:
        refinement = self.case.refinement
        levels = refinement.levels
        if levels is None:
            widest = (
                float(self._sizes(rung.cells).max()) if rung.cells else self.pilot.grid.size.most
            )
            width = self.pilot.guessed_width or widest / 8
            finest = width / settings.TRACKED_ACROSS / self._head_start(rung.degree)
            levels = max(math.ceil(math.log2(widest / rung.degree / finest)), 1)
        return replace(rung, tracking=refinement.tolerance, levels=levels)

    @property
    def _least_cells(self) -> list[int]:
        return [3 if axis in self.pilot.grid.periodic else 1 for axis in range(self.dimension)]

    def _sizes(self, cells: list[int] | None) -> np.ndarray:
        """Those of a box's cells along each axis, or the typical one of the file's."""
        if self._file:
            return np.full(self.dimension, self._file.size.median)
        return self.pilot.grid.extent / cells

    def _with_room(self, first: Rung) -> Rung:
        """Where the limits leave no room for three rungs, start lower, unless told where."""
        given = self.case.domain.cells
        if (given or self._file) and "space" in self.case.order.model_fields_set:
            return first
        least_cells = given or self._least_cells
        least = first
        fewest = first.nodes / self._head_start(first.degree)
        while (rung := least.coarser(least_cells)) and rung.nodes >= fewest:
            least = rung
        if self.guard_memory and shortage(self.ranks, self.case_of(least), self.counts(least)):
            if not self.case.refinement.max_unknowns:
                return least  # to be refused, since no mesh that fits would resolve the case
        rung = first
        while rung:
            first = rung
            if not self.obstacle(rung.finer(1, 1, self.dimension).finer(1, 1, self.dimension)):
                break
            rung = rung.coarser(least_cells)
        return first

    # --- Any rung ---

    def case_of(self, rung: Rung) -> Case:
        keys: dict[str, Any] = {"accuracy": None, "domain.cells": rung.cells}
        keys |= {"order.space": rung.degree, "order.time": rung.time_degree}
        keys |= {"time.tolerance": None} if self.case.time else {}
        keys |= {"solver.tolerance": rung.solver, "refinement.tolerance": rung.tracking}
        return changed(self.case, keys | {"refinement.levels": rung.levels})

    def counts(self, rung: Rung) -> list[int]:
        """About those of its mesh, which need not be built."""
        if not self._file:
            return size.box_counts(self.case_of(rung))
        return size.halved_counts(self._file.entity_counts, rung.halvings)

    def obstacle(self, rung: Rung, counts: list[int] | None = None) -> str:
        """The limit that a rung would break, if any."""
        case = self.case_of(rung)
        counts = counts or self.counts(rung)
        most = self.case.refinement.max_unknowns
        if most and (unknowns := size.unknowns(case, counts)) > most:
            return (
                f"the next rung has {unknowns:,} unknowns, over refinement.max_unknowns = {most};"
                " raise that limit"
            )
        if self.guard_memory and (lack := shortage(self.ranks, case, counts)):
            return f"the next rung's {lack}; resume on more machines"
        return ""

    def grid(self, rung: Rung) -> Grid:
        grid = self._file or base_grid(self.case_of(rung), self.ranks)[0]
        if self.boxes:
            return grid
        followed = (self.pilot.guessed_width or math.inf) / 4 if self.tracking else math.inf
        spots = [spot for spot in self.needs.spots if spot.radii.min() < followed]
        grid = meshes.around(grid, spots, rung.grading)
        for _ in range(rung.halvings):
            grid = refine(grid, np.ones(len(grid.ids), bool))
        finest = grid.extent.max() * settings.WALL_END * self._relative
        finest *= settings.STEP_RATE**rung.height
        if self.dimension == 3:  # an edge has far more cells along it than a point has
            finest = max(finest, grid.size.median / settings.EDGE_REFINEMENT)
        least = settings.LEAST_CELL * grid.extent.max()
        return meshes.along_walls(grid, self.case, max(finest, least))

    def problem(self, rung: Rung, grid: Grid) -> Problem:
        errors = np.full(len(self.pilot.laws), rung.error or math.inf)
        return Problem(self.case_of(rung), grid, self.ranks, Demand(errors, rung.share))

    def spacing(self, rung: Rung) -> np.ndarray:
        """That of the nodes along each axis, where the mesh is not made finer."""
        return self._sizes(rung.cells) / 2**rung.halvings / rung.degree

    def behind(self, rung: Rung) -> float:
        """How many times coarser it is than a first rung that chavs would choose."""
        return float((self.spacing(rung) / self._spacings(rung.degree, False)).max())

    def lacks(self, rung: Rung) -> float:
        """How many times finer its mesh must be, not to miss a spot."""
        return float((self.spacing(rung) / self.needs.of_spots).max()) if self.boxes else 0.0
