"""One slab: its times, its data, and the unknowns as the formulas see them.

The unknowns of a slab are X[law, time mode, dof]. Those of a field with a time derivative are the
coefficients of the ramps of timebasis.py, and the others those of the Legendre modes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..fem.projection import Projector
from ..fem.resolution import Load
from ..fem.timebasis import TimeBasis, gauss, mix, modes, time_basis
from ..fem.walls import Walls
from ..model.laws import RATE, VALUE, Role, Slot
from ..model.places import AXES, place
from .kernel import Formulas, Kernel
from .norm import Typical


class Discretisation:
    """A problem's laws on one space: what all of its slabs share."""

    def __init__(self, walls: Walls) -> None:
        self.walls = walls
        self.space = walls.space
        self.problem = walls.problem
        self.projector = Projector(walls)
        self.kernel = Kernel(walls.problem)
        self.loads = {
            slot: Load(self.problem, self.space, formula)
            for slot, formula in self.kernel.data.items()
        }

    def slab(self, values: np.ndarray, start: float, length: float, rule: str) -> "Slab":
        """The one that begins with values[law, mode, cell]."""
        case = self.problem.case
        basis = time_basis(case.order.time if case.time and rule != "steady" else 1, rule)
        least = self.projector.confiner.least(values, start)
        return Slab(self, basis, self.space.nodal(values), start, length, least)

    def typical(self, values: np.ndarray, time: float) -> Typical:
        least = self.projector.confiner.least(values, time)
        return Typical(self.problem, self.space, values, time, least)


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
        self._t = self.times[:, None, None]
        self._floors = self.problem.bounds.floors(least)
        self._bound: dict[Formulas, list[Any]] = {}
        self.loads = {
            slot: mix(basis.test, load.modes(self._t, self._floors))
            for slot, load in setting.loads.items()
        }
        self._check_data()

    def with_basis(self, basis: TimeBasis) -> "Slab":
        return Slab(self.setting, basis, self.begun, self.start, self.length, self.least)

    def _data(self, formulas: Formulas, part: int | None) -> list[Any]:
        if formulas not in self._bound:
            at = (
                place(self.space.x, self._t)
                if part is None
                else self.walls.parts[part].place(self._t)
            )
            self._bound[formulas] = formulas.program.bind(at | self._floors)
        return self._bound[formulas]

    def evaluate[Key](
        self, formulas: Formulas[Key], unknowns: "Unknowns", part: int | None = None
    ) -> dict[Key, Any]:
        """At the nodes in time, and the points of the cells or of a part of the walls."""
        if part is None:
            inputs = [unknowns.at_points(slot) for slot in formulas.inputs]
        else:
            inputs = [self.walls.parts[part].trace(unknowns.at_nodes(s)) for s in formulas.inputs]
        outputs = formulas.program(self._data(formulas, part), inputs)
        return dict(zip(formulas.formulas, outputs, strict=True))

    def _check_data(self) -> None:
        """Name the formula of the case that is to blame, if any data are not finite."""
        data = [*self.loads.values(), *self._data(self.kernel.rest, None)]
        for part in self.walls.ranges:
            data += self._data(self.kernel.walls[part], part)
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
        X = np.zeros((len(self.begun), basis.k, self.space.layout.size))
        for law, begun in enumerate(self.begun):
            if not self.evolves(law):
                X[law] = basis.test @ walls.values(law, self.times)
            elif basis.rule == "steady":
                X[law] = walls.values(law, self.times) - begun
            else:
                times = self.start + self.length * np.append(nodes, 1)
                X[law] = by_parts @ (walls.values(law, times) - begun)
        return X * ~walls.free[:, None]

    def at_end(self, coefficients: np.ndarray) -> np.ndarray:
        """[law, mode, cell], from the modes in space of X."""
        ends = np.tensordot(coefficients, modes(self.basis.k, np.ones(1))[:, 0], (1, 0))
        evolving = self.problem.evolving
        ends[evolving] = self.begun_modes[evolving] + coefficients[evolving, 0]
        return ends


class Unknowns:
    """The values, slopes and rates that X stands for. A `step` leaves out the slab's start."""

    def __init__(self, slab: Slab, X: np.ndarray, step: bool = False) -> None:
        self.slab = slab
        self.coefficients = slab.space.modal(X)
        self._step = step
        self._known: dict[tuple[object, ...], np.ndarray] = {}

    def _remember(self, key: tuple[object, ...], make: Callable[[], np.ndarray]) -> np.ndarray:
        if key not in self._known:
            self._known[key] = make()
        return self._known[key]

    def _in_time(self, slot: Slot, tested: bool) -> np.ndarray:
        slab = self.slab
        if slot.part not in (VALUE, RATE):
            return self.gradient(slot.law, tested)[:, AXES.index(slot.part)]

        def make() -> np.ndarray:
            result = mix(slab.tables(slot)[tested], self.coefficients[slot.law])
            if slot.part == VALUE and slab.evolves(slot.law) and not self._step:
                # A constant in time is the first Legendre mode.
                constant = result[: int(slab.basis.rule != "untested")] if tested else result
                constant += slab.begun_modes[slot.law]
            return result

        return self._remember((slot, tested), make)

    def gradient(self, law: int, tested: bool = True) -> np.ndarray:
        values = self._in_time(Slot(law, VALUE), tested)
        return self._remember((law, tested), lambda: self.slab.space.gradient(values))

    def tested(self, slot: Slot) -> np.ndarray:
        """[tested time mode, mode, cell]"""
        return self._in_time(slot, True)

    def at_nodes(self, slot: Slot) -> np.ndarray:
        """[node, mode, cell]"""
        return self._in_time(slot, False)

    def at_points(self, slot: Slot) -> np.ndarray:
        """[node, point, cell]"""
        return self._remember((slot,), lambda: self.slab.space.values(self.at_nodes(slot)))
