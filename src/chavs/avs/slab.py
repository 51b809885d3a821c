"""One slab: its times, its data, and the unknowns as the formulas see them.

The unknowns of a slab are X[law, time mode, dof]. Those of a field with a time derivative are the
coefficients of the ramps of timebasis.py, and the others those of the Legendre modes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..fem.projection import Projector
from ..fem.timebasis import TimeBasis, gauss, mix, modes, time_basis
from ..model.laws import RATE, VALUE, Role, Slot
from ..model.places import AXES
from .kernel import Formulas, Kernel
from .norm import Typical

if TYPE_CHECKING:
    from .residual import Residual


class Discretisation:
    """A problem's laws on one space: what all of its slabs share."""

    def __init__(
        self,
        projector: Projector,
        unknowns: "Callable[[Slab, np.ndarray], Unknowns]",
        residual: "Callable[[Any], Residual]",
    ) -> None:
        """`unknowns` and `residual` are the classes for the shape of the space's cells."""
        self.projector = projector
        self.unknowns = unknowns
        self.residual = residual
        self.walls = walls = projector.walls
        self.space = walls.space
        self.problem = walls.problem
        self.margins = projector.confiner.margins
        self.kernel = Kernel(walls.problem)
        self.loads = {slot: walls.load(formula) for slot, formula in self.kernel.data.items()}
        self.natural = {i: self.kernel.walls[walls.patch_parts[i]] for i in walls.active}
        self.holds = self.space.ranks.anywhere(not walls.free.all())

    def slab(self, values: np.ndarray, start: float, length: float, rule: str) -> "Slab":
        """The one that begins with these modes of each law."""
        case = self.problem.case
        basis = time_basis(case.order.time if case.time and rule != "steady" else 1, rule)
        least = self.margins.least(values, start)
        return Slab(self, basis, self.space.nodal(values), start, length, least)

    def typical(self, values: np.ndarray, time: float) -> Typical:
        return Typical(self.problem, self.space, values, time, self.margins.least(values, time))


class Slab:
    """[start, start + length], from the dofs `begun`. A steady one has infinite length.

    `least` is how near the fields are to the edges of the free energy's domain.
    """

    def __init__(
        self,
        setting: Discretisation,
        basis: TimeBasis,
        begun: np.ndarray,
        start: float,
        length: float,
        least: np.ndarray,
    ) -> None:
        self.setting = setting
        self.walls = setting.walls
        self.space = setting.space
        self.problem = setting.problem
        self.kernel = setting.kernel
        self.basis = basis
        self.begun = begun
        self.begun_modes = self.space.modal(begun)
        self.start = start
        self.length = length
        self.least = least
        self.times = start + (0 if basis.rule == "steady" else length) * basis.nodes
        self._t = self.times.reshape(-1, *[1] * (self.begun_modes.ndim - 1))
        self._floors = self.problem.bounds.floors(least)
        self._bound: dict[tuple[Formulas, int | None], list[Any]] = {}
        self._begun_at_points: dict[Slot, np.ndarray] = {}
        self.loads = {
            slot: mix(basis.test, load.at(self._t, self._floors))
            for slot, load in setting.loads.items()
        }
        self._check_data()

    def with_basis(self, basis: TimeBasis) -> "Slab":
        return Slab(self.setting, basis, self.begun, self.start, self.length, self.least)

    def unknowns(self, X: np.ndarray) -> "Unknowns":
        return self.setting.unknowns(self, X)

    def residual(self, X: np.ndarray) -> "Residual":
        return self.setting.residual(self.unknowns(X))

    def begun_at_points(self, slot: Slot) -> np.ndarray:
        """A field's value or slope at the start."""
        if slot not in self._begun_at_points:
            modes = self.begun_modes[slot.law]
            space = self.space
            values = (
                space.slopes(modes, AXES.index(slot.part)) if slot.part else space.values(modes)
            )
            self._begun_at_points[slot] = values
        return self._begun_at_points[slot]

    def masked(self, X: np.ndarray) -> np.ndarray:
        """With zero for the dofs that walls hold."""
        return X * self.walls.free[:, None] if self.setting.holds else X

    def data(self, formulas: Formulas, patch: int | None = None) -> list[Any]:
        """The parts of the formulas that depend on no unknown."""
        if (formulas, patch) not in self._bound:
            if patch is None:
                at = self.problem.place(lambda: self.space.x, self._t)
            else:
                at = self.walls.patches[patch].place(self._t)
            self._bound[formulas, patch] = formulas.program.bind(at | self._floors)
        return self._bound[formulas, patch]

    def evaluate[Key](
        self, formulas: Formulas[Key], unknowns: "Unknowns", patch: int | None = None
    ) -> dict[Key, Any]:
        """At the nodes in time, and the points of the cells or of a patch of the walls."""
        if patch is None:
            inputs = [unknowns.at_points(slot) for slot in formulas.inputs]
        else:
            inputs = [unknowns.on_patch(slot, patch) for slot in formulas.inputs]
        outputs = formulas.program(self.data(formulas, patch), inputs)
        return dict(zip(formulas.formulas, outputs, strict=True))

    def _check_data(self) -> None:
        """Name the formula of the case that is to blame, if any data are not finite."""
        data = [*self.loads.values(), *self.data(self.kernel.rest)]
        for patch, formulas in self.setting.natural.items():
            data += self.data(formulas, patch)
        if self.space.ranks.anywhere(not all(np.isfinite(values).all() for values in data)):
            self.walls.blame(self._t)

    def evolves(self, law: int) -> bool:
        return self.problem.laws[law].role is Role.FIELD

    def tables(self, slot: Slot) -> tuple[np.ndarray, np.ndarray]:
        """The matrices from an unknown's coefficients to the nodes, and to the tested modes."""
        basis = self.basis
        if slot.part == RATE:
            return basis.modes.T / self.length, basis.of_modes / self.length
        return (
            (basis.ramp.T, basis.of_ramps)
            if self.evolves(slot.law)
            else (basis.modes.T, basis.of_modes)
        )

    def held_values(self) -> np.ndarray:
        """X on the walls. A rate takes the modes of the wall value's rate, integrated by parts."""
        basis = self.basis
        walls = self.walls
        nodes, weights = gauss(2 * basis.k)
        by_parts = np.hstack([-modes(basis.k, nodes, 1) * weights, modes(basis.k, np.ones(1))])
        X = np.zeros((len(self.begun), basis.k, self.space.size))
        for law, begun in enumerate(self.begun) if self.setting.holds else ():
            if not self.evolves(law):
                X[law] = basis.test @ walls.values(law, self.times)
            elif basis.rule == "steady":
                X[law] = walls.values(law, self.times) - begun
            else:
                times = self.start + self.length * np.append(nodes, 1)
                X[law] = by_parts @ (walls.values(law, times) - begun)
        return X * ~walls.free[:, None]

    def at_end(self, coefficients: np.ndarray) -> np.ndarray:
        """The modes of each law, from the modes in space of X."""
        ends = np.array([mix(self.basis.at_end, own) for own in coefficients])
        evolving = self.problem.evolving
        ends[evolving] = self.begun_modes[evolving] + coefficients[evolving, 0]
        return ends


class Unknowns(ABC):
    """The values, slopes and rates that X stands for. A `step` leaves out the slab's start."""

    def __init__(self, slab: Slab, X: np.ndarray, step: bool = False) -> None:
        self.slab = slab
        self.X = X
        self.coefficients = slab.space.modal(X)
        self._step = step
        self._in_time: dict[tuple[Slot, bool], np.ndarray] = {}

    def in_time(self, slot: Slot, tested: bool) -> np.ndarray:
        """The modes of a VALUE or a RATE, for each tested time mode or at each node."""
        if (slot, tested) not in self._in_time:
            self._in_time[slot, tested] = self._combined(slot, tested, slice(None))
        return self._in_time[slot, tested]

    def _combined(self, slot: Slot, tested: bool, some: slice) -> np.ndarray:
        """The same for part of the last axis."""
        slab = self.slab
        result = mix(slab.tables(slot)[tested], self.coefficients[slot.law][..., some])
        if slot.part == VALUE and slab.evolves(slot.law) and not self._step:
            # A constant in time is the first Legendre mode.
            constant = result[: int(slab.basis.rule != "untested")] if tested else result
            constant += slab.begun_modes[slot.law][..., some]
        return result

    def on_patch(self, slot: Slot, patch: int) -> np.ndarray:
        """At each node in time, and each point of a patch of the walls."""
        there = self.slab.walls.patches[patch]
        if slot.part in (VALUE, RATE):
            return there.trace(self.in_time(slot, False))
        return there.slope(self.in_time(Slot(slot.law, VALUE), False), AXES.index(slot.part))

    def within(self, fraction: float) -> np.ndarray:
        """The modes of each law's unknown, at that fraction of the slab."""
        slab = self.slab
        result = np.empty(slab.begun_modes.shape)
        for law, own in enumerate(self.coefficients):
            table = modes(slab.basis.k, np.array([fraction]), -slab.evolves(law))[:, 0]
            result[law] = mix(table, own) + slab.evolves(law) * slab.begun_modes[law]
        return result

    def rate(self, fraction: float) -> float:
        """The RMS rate of change of the evolving fields together, at that fraction of the slab."""
        slab = self.slab
        table = modes(slab.basis.k, np.array([fraction]))[:, 0] / slab.length
        return slab.space.rms(
            np.array([mix(table, self.coefficients[law]) for law in slab.problem.evolving])
        )

    @abstractmethod
    def at_points(self, slot: Slot) -> np.ndarray:
        """At each node in time, and each quadrature point."""

    @abstractmethod
    def sampled(self, law: int) -> tuple[np.ndarray, np.ndarray]:
        """A field's start and its coefficients, at any points that determine them."""
