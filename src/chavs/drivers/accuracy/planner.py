"""From a case with an accuracy to its first rung, and from any rung to a problem to solve."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...boxes.size import slow_on_boxes
from ...case import limits
from ...case.cells import on_boxes, why_simplices
from ...case.document import Key, dotted
from ...case.fields import case_specs
from ...case.load import changed
from ...case.schema import Case, Noise, Order
from ...case.spacing import cell_edges, with_cells
from ...mesh.grid import Grid, rectilinear
from ...mesh.lattice import between
from ...mesh.refine import refine
from ...method import FIXED_TOLERANCE
from ...model import (
    ErrorBudget,
    Layer,
    Problem,
    Scales,
    base_grid,
    build_problem,
    lattice_shape,
)
from ...roundoff import FLAT, NEARLY
from ...runtime.ranks import Ranks
from .. import size
from ..advice import RESOLVED
from ..capacity import refuse_large_start, shortage
from .features import FIRST_ACROSS, Features
from .jumps import Jumps
from .meshes import along_walls, around
from .rung import (
    FIRST_NODES,
    LEAST_STEP,
    SIMPLEX_DEGREE,
    STEP_RATE,
    Rung,
    step_factor,
)

ACCURACY = 0.01  # of the gap between the wells, by default; tighter ones start on finer rungs
PILOT_CELLS = 7  # along each axis, to examine a box's formulas; few of them jump at a seventh
BOX_DEGREE = 8  # few cells of high degree are the cheapest way to an accuracy
HIGHER_IN_TIME = (3e-4, 1e-7)  # relative accuracies below which another degree in time pays
DEGREE_POWER = 0.35  # lower degrees need more nodes, by this power of the ratio
FEWEST_ON_A_SIDE = {1: 40, 2: 12, 3: 8}  # nodes, where the case has no length of its own
BOX_ADVANTAGE = 8  # boxes are so many times faster than simplices, and may have as many more nodes
FIRST_SLACK = 2.5  # accuracies that a slab may add; the second rung can then be accurate itself
WALL_END = 0.1  # of the relative accuracy and a side: how closely a `where` wall's end is placed
EDGE_REFINEMENT = 8  # times finer cells along the edge of such a wall in 3D, at most


def pilot_cells(case: Case) -> dict[str, Any]:
    """Return the settings that give a box a few equal cells, on which to examine its formulas."""
    return {"domain.cells": [PILOT_CELLS] * len(case.domain.box), "domain.spacing": None}


class Planner:
    """Plans the rungs. Its `case` has the noise's length and the cells' shape filled in."""

    def __init__(self, case: Case, ranks: Ranks, guard_memory: bool) -> None:
        self.case = case
        self.ranks = ranks
        self.guard_memory = guard_memory
        self.tracking = case.refinement.strategy == "tracking"
        self.pilot = self._pilot()
        self.dimension = self.pilot.dimension
        scales = Scales.of(self.pilot)
        evolving = self.pilot.evolving
        # The accuracy for each evolving field; NaN where the first rung must show its range.
        self.targets = np.where(scales.gaps > 0, ACCURACY * scales.gaps, np.nan)[evolving]
        self._relative = ACCURACY
        if case.accuracy:
            self.targets[:] = case.accuracy
            relative = case.accuracy / scales.sizes[evolving].max()
            self._relative = float(np.clip(relative, FIXED_TOLERANCE, ACCURACY))
        self.features = Features(self.pilot, float(np.nan_to_num(self.targets).min()))
        self.why_simplices = self._why_simplices() if case.domain.shape == "auto" else ""
        self.boxes = case.domain.shape != "simplices" and not self.why_simplices
        self.case = changed(self.case, {"domain.shape": "boxes" if self.boxes else "simplices"})
        self._jumps = Jumps(self.features, case.domain, self._file, self.boxes, self._relative)
        self.first = self._with_room(self._first(self.boxes))

    # --- Before any rung ---

    def _pilot(self) -> Problem:
        """The problem on a mesh that is the same whatever the case says of cells."""
        case = self.case
        cells = {} if case.domain.mesh else pilot_cells(case)
        base, warnings = base_grid(changed(case, cells), self.ranks)
        self._file = base if case.domain.mesh else None
        if self.guard_memory:
            refuse_large_start(self.ranks, case, base.extent.tolist())
        grid = along_walls(base, case, base.size.least / EDGE_REFINEMENT)
        specs = case_specs(case)
        noisy = (f for f in specs if isinstance(s := f.entry.initial, Noise) and not s.length)
        keys = [(*field.key("initial"), "length") for field in noisy]
        lengths = dict.fromkeys(map(dotted, keys), float(base.extent.max() / PILOT_CELLS))
        pilot = build_problem(changed(case, cells | lengths), grid, warnings=warnings)
        if keys:
            self.case = changed(case, dict.fromkeys(lengths, self._noise_length(pilot, keys[0])))
            if self.guard_memory:
                refuse_large_start(self.ranks, self.case, base.extent.tolist())
            pilot = build_problem(changed(self.case, cells), grid, warnings=warnings)
        return pilot

    def _noise_length(self, pilot: Problem, key: Key) -> float:
        """Return the default length of noise: the width of the thinnest interface."""
        if not (widths := pilot.magnitudes.widths):
            text = "missing; there is no interface to take it from, so give the noise's length"
            raise self.case.error(key, text)
        law = min(widths, key=widths.__getitem__)
        extent = pilot.grid.extent.tolist()
        if math.prod(lattice_shape(extent, pilot.grid.periodic, widths[law])) > limits.NOISE_POINTS:
            raise self.case.error(
                pilot.laws[law].key,
                f"gives an interface {widths[law]:.3g} wide, {widths[law] / max(extent):.2g} of the"
                " domain, which no mesh can resolve; check the units, or use a smaller domain",
            )
        return float(f"{widths[law]:.6g}")  # six digits are the same on every machine

    def _why_simplices(self) -> str:
        if self._file:
            return why_simplices(self.case)
        first = self._first(True)
        third = first.finer(2, 2, self.dimension)
        cells = with_cells(self.case.domain, third.cells)
        case = changed(self.case, cells | {"order.space": third.degree})
        if not on_boxes(case):
            return why_simplices(case)
        for layer, key in self.features.layers.items():
            if layer.axis is not None or self.dimension == 2:
                return f"only they can follow where {dotted(key)} changes suddenly"
        plain = math.prod(self._first(True, with_spots=False).cells or [])
        affordable = FIRST_NODES / first.degree**self.dimension
        if self.features.spots and not self.case.domain.cells:
            if math.prod(first.cells or []) > max(BOX_ADVANTAGE * plain, affordable):
                return "only they can be made finer around the case's narrow features"
        if self.dimension == 2 and self.pilot.grid.count > self.pilot.grid.base.count:
            return "only they can be made finer where the data of a wall jump"
        spacing = float(self.spacing(third).min())
        return slow_on_boxes(self.pilot, spacing)

    def _head_start(self, degree: int) -> float:
        """How many times finer a tight accuracy starts than the default one."""
        steps = math.log(self._relative / ACCURACY, STEP_RATE)
        return float(step_factor(degree) ** steps)

    def _spacings(self, degree: int, with_spots: bool) -> np.ndarray:
        """Return the spacing of the first rung's nodes along each axis."""
        features = self.features
        extent = self.pilot.grid.extent
        across = FIRST_ACROSS * (BOX_DEGREE / degree) ** DEGREE_POWER
        width = math.inf if self.tracking else features.width
        fewest = FEWEST_ON_A_SIDE[self.dimension]
        longest = min(extent.max() / fewest, features.wavelength / (3 * across))
        wanted = min(longest, width / across) / self._head_start(degree)
        # What samples can see, rungs see too, so it may wait.
        spacings = np.minimum(wanted, features.of_data)
        while np.prod(np.maximum(extent / spacings, degree)) > FIRST_NODES:
            if (spacings >= wanted).all():
                break
            spacings = np.minimum(spacings * LEAST_STEP, wanted)
        return np.minimum(spacings, features.of_spots) if with_spots else spacings

    def _first(self, boxes: bool, with_spots: bool = True) -> Rung:
        case = self.case
        given = case.order.model_fields_set
        degree = BOX_DEGREE if boxes else SIMPLEX_DEGREE[self.dimension]
        if self.tracking or not case.time:  # these meshes follow their features
            degree = min(degree, Order().space)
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
            excess = float((self._sizes(None) / spacings).max()) / degree / LEAST_STEP
            halvings = max(math.ceil(math.log2(excess)), 0)
        elif not cells:
            counts = np.ceil(self.pilot.grid.extent / spacings / degree - NEARLY)
            cells = np.maximum(counts, self._least_cells).astype(int).tolist()
        time_degree = 2 + sum(self._relative < limit for limit in HIGHER_IN_TIME)
        error = case.accuracy and FIRST_SLACK * self._reachable()
        rung = Rung(
            cells,
            halvings,
            degree,
            case.order.time if "time" in given else time_degree,
            case.time.tolerance if case.time and case.time.tolerance else error,
            FIRST_SLACK * ACCURACY,
            grading=degree / LEAST_STEP,
            solver=case.solver.tolerance,
        )
        return self._tracked(rung) if self.tracking else rung

    def _reachable(self) -> float:
        sizes = Scales.of(self.pilot).sizes[self.pilot.evolving]
        return max(self.case.accuracy or 0, FIXED_TOLERANCE * float(sizes.max()))

    def _tracked(self, rung: Rung) -> Rung:
        refinement = self.case.refinement
        levels = refinement.levels
        if levels is None:
            widest = self._widest(rung) if rung.cells else self.pilot.grid.size.most
            width = self.pilot.magnitudes.guessed_width or widest / 8
            finest = width / RESOLVED / self._head_start(rung.degree)
            levels = max(math.ceil(math.log2(widest / rung.degree / finest)), 1)
        return replace(rung, tracking=refinement.tolerance, levels=levels)

    @property
    def _least_cells(self) -> list[int]:
        return [3 if axis in self.pilot.grid.periodic else 1 for axis in range(self.dimension)]

    def _sizes(self, cells: list[int] | None) -> np.ndarray:
        """Return the size of a box's cells along each axis, or the median of the file's.

        Of a graded box it is the least, since its user has put those where the interfaces are.
        """
        if self._file:
            return np.full(self.dimension, self._file.size.median)
        if self.case.domain.spacing:
            return np.array([np.diff(line).min() for line in self._edges(cells)])
        return self.pilot.grid.extent / cells

    def _edges(self, cells: list[int] | None) -> list[np.ndarray]:
        return cell_edges(self.case.domain, cells or [])

    def _widest(self, rung: Rung) -> float:
        """Return the size of a rung's largest cells, or of a file's median ones."""
        if self.case.domain.spacing:
            return max(float(np.diff(line).max()) for line in self._edges(rung.cells))
        return float(self.spacing(rung).max()) * rung.degree

    def _spacing_at_spots(self, rung: Rung) -> np.ndarray:
        """Return the spacing of a rung's nodes along each axis, at the worst placed spot."""
        if not (self.case.domain.spacing and self.features.spots):
            return self.spacing(rung)
        centres = np.transpose([spot.centre for spot in self.features.spots])
        axes = zip(self._edges(rung.cells), centres, strict=True)
        return (
            np.array([np.diff(line)[between(line, x)[0]].max() for line, x in axes]) / rung.degree
        )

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
        """Return the case with a rung's cells, degrees and tolerances."""
        keys: dict[str, Any] = {"accuracy": None} | with_cells(self.case.domain, rung.cells)
        keys |= {"order.space": rung.degree, "order.time": rung.time_degree}
        keys |= {"time.tolerance": None} if self.case.time else {}
        keys |= {"solver.tolerance": rung.solver, "refinement.tolerance": rung.tracking}
        return changed(self.case, keys | {"refinement.levels": rung.levels})

    def counts(self, rung: Rung) -> list[int]:
        """Estimate the counts of the entities of a rung's mesh, without building it."""
        if self._file:
            counts = size.halved_counts(self._file.entity_counts, rung.halvings)
        elif self._jumps.aligned:
            cells = [len(line) - 1 for line in self._jumps.lines(rung)]
            counts = size.box_counts(self.case_of(replace(rung, cells=cells)))
        else:
            counts = size.box_counts(self.case_of(rung))
        more = 1 + self._jumps.cell_count(self.layer_sizes(rung)) / counts[-1]
        return [round(count * more) for count in counts]

    def layer_sizes(self, rung: Rung) -> list[tuple[Layer, float]]:
        """Return the size of a rung's cells on each layer that crosses them."""
        return self._jumps.sizes(rung, self._widest(rung))

    def obstacle(self, rung: Rung) -> str:
        """Name the limit that a rung would break, if any."""
        case = self.case_of(rung)
        counts = self.counts(rung)
        if self._jumps.cell_count(self.layer_sizes(rung)) > 4 * FIRST_NODES:
            where = dotted(self.features.layers[self._jumps.crossing[0]])
            cure = "smooth it, or give a mesh file that has its cells' edges there"
            return f"the next rung needs too many cells where {where} changes suddenly; {cure}"
        most = self.case.refinement.max_unknowns
        if most and (unknowns := size.unknowns(case, counts)) > most:
            limit = f"refinement.max_unknowns = {most}"
            return f"the next rung has {unknowns:,} unknowns, over {limit}; raise that limit"
        if self.guard_memory and (lack := shortage(self.ranks, case, counts)):
            return f"the next rung's {lack}; resume on more machines"
        return ""

    def grid(self, rung: Rung) -> Grid:
        """Build a rung's mesh. Simplices follow spots and layers, and where walls end."""
        if self._jumps.aligned:
            grid = rectilinear(self.ranks, self._jumps.lines(rung), self.pilot.grid.periodic)
        else:
            grid = self._file or base_grid(self.case_of(rung), self.ranks)[0]
        if self.boxes:
            return grid
        followed = (self.tracking and self.pilot.magnitudes.guessed_width or math.inf) / 4
        spots = [spot for spot in self.features.spots if spot.radii.min() < followed]
        grid = around(grid, spots, rung.grading)
        for _ in range(rung.halvings):
            grid = refine(grid, np.ones(len(grid.ids), bool))
        grid = self._jumps.refined(grid, self.layer_sizes(rung))
        finest = grid.extent.max() * WALL_END * self._relative
        finest *= STEP_RATE**rung.height
        if self.dimension == 3:  # an edge has far more cells along it than a point has
            finest = max(finest, grid.size.median / EDGE_REFINEMENT)
        least = FLAT * grid.extent.max()
        return along_walls(grid, self.case, max(finest, least))

    def problem(self, rung: Rung, grid: Grid, claims: bool, regrows: float) -> Problem:
        """Build a rung's problem. The last two arguments are those of its ErrorBudget."""
        errors = np.full(len(self.pilot.laws), rung.error or math.inf)
        # What the solver leaves is erratic, and would blur the rate unless it is a step smaller.
        budget = ErrorBudget(errors, rung.share, STEP_RATE, claims, regrows)
        return build_problem(self.case_of(rung), grid, budget)

    def spacing(self, rung: Rung) -> np.ndarray:
        """Return the spacing of a rung's nodes along each axis, where it is not made finer."""
        return self._sizes(rung.cells) / 2**rung.halvings / rung.degree

    def shortfall(self, rung: Rung) -> float:
        """Return how many times coarser a rung is than the first that chavs would choose."""
        return float((self.spacing(rung) / self._spacings(rung.degree, False)).max())

    def spot_shortfall(self, rung: Rung) -> float:
        """Return how many times finer a rung's mesh must be, not to miss a spot or a thin layer."""
        found = [cell / rung.degree / layer.spacing for layer, cell in self.layer_sizes(rung)]
        of_spots = (self._spacing_at_spots(rung) / self.features.of_spots).max() * self.boxes
        return float(max([of_spots, *found]))
