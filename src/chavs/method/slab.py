"""One slab: its times, its data, and the unknowns as the formulas see them.

The unknowns of a slab are X[law, time mode, dof]. Those of a field with a time derivative are the
coefficients of the ramps of timebasis.py, and the others those of the Legendre modes.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..fem import TimeBasis, Walls, gauss, mix, modes
from ..kernels.sums import Term, combined
from ..model import AXES, RATE, VALUE, Slot
from .kernel import Formulas, Kernel


class Terms:
    """A problem's laws on one space, sorted for evaluation: what all its slabs share."""

    def __init__(self, walls: Walls) -> None:
        self.walls = walls
        self.kernel = Kernel(walls.problem)
        self.loads = {slot: walls.load(formula) for slot, formula in self.kernel.data.items()}
        self.natural = {i: self.kernel.walls[walls.patch_parts[i]] for i in walls.active}
        self.holds = walls.space.ranks.anywhere(not walls.free.all())  # whether any dof is held


@dataclass(eq=False)
class Slab:
    """[start, start + length], from the dofs `start_dofs`. A steady one has infinite length.

    `floors` are those below which a bounded free energy is continued.
    """

    terms: Terms
    basis: TimeBasis
    start_dofs: np.ndarray
    start: float
    length: float
    floors: dict[str, float]

    def __post_init__(self) -> None:
        self.walls, self.kernel = self.terms.walls, self.terms.kernel
        self.space, self.problem = self.walls.space, self.walls.problem
        self.start_modes = self.space.modal(self.start_dofs)
        duration = 0 if self.basis.rule == "steady" else self.length
        self.times = self.start + duration * self.basis.nodes
        self._t = self.times.reshape(-1, *[1] * (self.start_modes.ndim - 1))
        self._bound: dict[tuple[Formulas, int | None], list[Any]] = {}
        self._start_at_points: dict[Slot, np.ndarray] = {}
        given = self.terms.loads.items()
        loads = {slot: mix(self.basis.test, load(self._t, self.floors)) for slot, load in given}
        self.loads = {slot: self.space.from_points(values) for slot, values in loads.items()}
        self._check_data(loads.values())

    def start_at_points(self, slot: Slot) -> np.ndarray:
        """Return a field's value or slope at the start, at the quadrature points."""
        if slot not in self._start_at_points:
            modes, space = self.start_modes[slot.law], self.space
            axis = AXES.index(slot.part)
            values = space.slopes(modes, axis) if slot.part else space.values(modes)
            self._start_at_points[slot] = values
        return self._start_at_points[slot]

    def masked(self, X: np.ndarray) -> np.ndarray:
        """Return X with zero for the dofs that walls hold."""
        return X * self.walls.free[:, None] if self.terms.holds else X

    def data(self, formulas: Formulas, patch: int | None = None) -> list[Any]:
        """Evaluate the parts of the formulas that depend on no unknown, in cells or on a patch."""
        if (formulas, patch) not in self._bound:
            if patch is None:
                at = self.problem.place(lambda: self.space.x, self._t)
            else:
                at = self.walls.patches[patch].place(self._t)
            self._bound[formulas, patch] = formulas.program.bind(at | self.floors)
        return self._bound[formulas, patch]

    def _check_data(self, loads: Iterable[np.ndarray]) -> None:
        """Name the formula of the case that is to blame, if any data are not finite."""
        data = [*loads, *self.data(self.kernel.rest)]
        for patch, formulas in self.terms.natural.items():
            data += self.data(formulas, patch)
        if self.space.ranks.anywhere(not all(np.isfinite(values).all() for values in data)):
            self.walls.blame(self._t)

    def evolves(self, law: int) -> bool:
        """Say whether a law's unknown has a time derivative."""
        return self.problem.laws[law].evolves

    def tables(self, slot: Slot) -> tuple[np.ndarray, np.ndarray]:
        """Return the matrices from an unknown's coefficients to the nodes and the tested modes."""
        basis = self.basis
        if slot.part == RATE:
            return basis.modes.T / self.length, basis.of_modes / self.length
        if self.evolves(slot.law):
            return basis.ramp.T, basis.of_ramps
        return basis.modes.T, basis.of_modes

    def held_values(self) -> np.ndarray:
        """Return X on the walls. A rate takes the modes of the wall value's rate, by parts."""
        basis = self.basis
        walls = self.walls
        nodes, weights = gauss(2 * basis.k)
        by_parts = np.hstack([-modes(basis.k, nodes, 1) * weights, modes(basis.k, np.ones(1))])
        X = np.zeros((len(self.start_dofs), basis.k, self.space.size))
        for law, start_dofs in enumerate(self.start_dofs) if self.terms.holds else ():
            if not self.evolves(law):
                X[law] = basis.test @ walls.values(law, self.times)
            elif basis.rule == "steady":
                X[law] = walls.values(law, self.times) - start_dofs
            else:
                times = self.start + self.length * np.append(nodes, 1)
                X[law] = by_parts @ (walls.values(law, times) - start_dofs)
        return X * ~walls.free[:, None]

    def at_end(self, coefficients: np.ndarray) -> np.ndarray:
        """Return each unknown's modes at the slab's end, from the modes in space of X."""
        ends = np.array([mix(self.basis.at_end, x) for x in coefficients])
        laws = self.problem.continuous
        ends[laws] = self.start_modes[laws] + coefficients[laws, 0]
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
        """Return the modes of a VALUE or a RATE, for each tested time mode or at each node."""
        if (slot, tested) not in self._in_time:
            self._in_time[slot, tested] = self._combined(slot, tested, slice(None))
        return self._in_time[slot, tested]

    @property
    def tested(self) -> list[np.ndarray]:
        """The modes of each law's unknown, for each tested time mode."""
        return [self.in_time(Slot(law, VALUE), True) for law in range(len(self.X))]

    def _combined(self, slot: Slot, tested: bool, some: slice) -> np.ndarray:
        """Do what `in_time` does, for part of the last axis."""
        slab = self.slab
        table, x = slab.tables(slot)[tested], self.coefficients[slot.law][..., some]
        terms: list[Term] = [(x, table, None)]
        if slot.part == VALUE and slab.evolves(slot.law) and not self._step:
            constant = slab.basis.of_constant if tested else np.ones(len(table))
            terms.append((slab.start_modes[slot.law][..., some], constant, None))
        return combined(terms, (len(table), *x.shape[1:]))

    def on_patch(self, slot: Slot, patch: int) -> np.ndarray:
        """Evaluate a slot at each node in time, and each point of a patch of the walls."""
        there = self.slab.walls.patches[patch]
        if slot.part in (VALUE, RATE):
            return there.trace(self.in_time(slot, False))
        return there.slope(self.in_time(Slot(slot.law, VALUE), False), AXES.index(slot.part))

    def evaluate[Key](self, formulas: Formulas[Key], patch: int | None = None) -> dict[Key, Any]:
        """Evaluate formulas at the nodes in time, and at the points of the cells or of a patch."""
        if patch is None:
            inputs = [self.at_points(slot) for slot in formulas.inputs]
        else:
            inputs = [self.on_patch(slot, patch) for slot in formulas.inputs]
        outputs = formulas.program(self.slab.data(formulas, patch), inputs)
        return dict(zip(formulas.formulas, outputs, strict=True))

    def summed[Key](
        self, formulas: Formulas[Key], sums: Mapping[Key, np.ndarray]
    ) -> dict[Key, np.ndarray]:
        """Evaluate each formula at the nodes, and apply its matrix sums[key][row, node]."""
        whole = (len(self.slab.times), *np.shape(self.slab.space.x)[1:])
        found = self.evaluate(formulas).items()
        return {key: mix(sums[key], np.broadcast_to(values, whole)) for key, values in found}

    def within(self, fraction: float) -> np.ndarray:
        """Return the modes of each law's unknown at that fraction of the slab."""
        slab = self.slab
        result = np.empty(slab.start_modes.shape)
        for law, x in enumerate(self.coefficients):
            table = modes(slab.basis.k, np.array([fraction]), -slab.evolves(law))[:, 0]
            result[law] = mix(table, x) + slab.evolves(law) * slab.start_modes[law]
        return result

    def rates(self, fraction: float) -> np.ndarray:
        """Return the modes of each evolving field's rate at that fraction, and 0 for other laws."""
        slab = self.slab
        table = modes(slab.basis.k, np.array([fraction]))[:, 0] / slab.length
        rates = np.zeros(slab.start_modes.shape)
        for law in slab.problem.continuous:
            rates[law] = mix(table, self.coefficients[law])
        return rates

    def rate(self, fraction: float) -> float:
        """Return the RMS rate of the evolving fields together, at that fraction of the slab."""
        return self.slab.space.rms(self.rates(fraction)[self.slab.problem.evolving])

    @abstractmethod
    def at_points(self, slot: Slot) -> np.ndarray:
        """Evaluate a slot at each node in time, and each quadrature point."""

    @abstractmethod
    def sampled(self, law: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a field's start and its coefficients, at any points that determine them."""
