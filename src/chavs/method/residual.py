"""The laws div F = G on one slab, whatever the space: Galerkin's test of them, and its derivative.

R(X) holds (F, grad v) + (G, v) - <F . n, v> for each law, time mode and basis function v.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..fem import Function, mix
from ..model import AXES, VALUE, Slot
from ..runtime import timing
from .slab import Slab, Unknowns


def accumulate[Key](sums: dict[Key, np.ndarray], key: Key, term: np.ndarray) -> None:
    """Add a term to sums[key]. It must be a new array, since later ones are added into it."""
    if key in sums:
        sums[key] += term
    else:
        sums[key] = term


class Duals(NamedTuple):
    """The derivatives of a functional by the tested time modes of the laws' outputs."""

    in_cells: dict[Slot, Function]  # by G and by each component of F
    on_walls: dict[tuple[int, int], np.ndarray]  # by F . n, for each law and patch, at its points

    def set_law(self, law: int, of_G: Function, of_F: Iterable[Function]) -> None:
        """Note the derivatives by one law's G and F."""
        for part, function in zip((VALUE, *AXES), (of_G, *of_F), strict=False):
            self.in_cells[Slot(law, part)] = function


class Residual(ABC):
    """The laws at one X."""

    def __init__(self, unknowns: Unknowns) -> None:
        self.unknowns = unknowns
        self.slab = slab = unknowns.slab
        self.X = unknowns.X
        self._evaluate()
        for law, anchor in slab.problem.null_space.items():
            masses = slab.space.masses(unknowns.in_time(Slot(law, VALUE), True))
            self._add_constant(law, (anchor * masses - self.gain(law)) / slab.space.volume)

    @abstractmethod
    def _evaluate(self) -> None:
        """Find the tested time modes of each F, G and F . n."""

    @abstractmethod
    def _add_constant(self, law: int, constants: np.ndarray) -> None:
        """Add to a law's G the volume element times a constant for each time mode."""

    @abstractmethod
    def _differentiate(self, step: np.ndarray) -> np.ndarray:
        """Return the derivative of the moments along a step, without the null space's constants."""

    @abstractmethod
    def moments(self) -> np.ndarray:
        """Test the laws against every basis function. Returns [law, time mode, dof]."""

    @cached_property
    def galerkin(self) -> np.ndarray:
        """R(X): the moments against the functions that vanish where the unknown is held."""
        return self.slab.masked(self.moments())

    def apply(self, step: np.ndarray) -> np.ndarray:
        """Return L step, where L is the Jacobian of R."""
        result = self._differentiate(step)
        for law in self.slab.problem.null_space:
            result[law] = self.slab.space.without_constant(result[law])
            result[law] += self._anchored(law, step[law])
        return self.slab.masked(result)

    def _anchored(self, law: int, dofs: np.ndarray) -> np.ndarray:
        """Apply the symmetric term that fixes the mean of an unknown with a null space."""
        space = self.slab.space
        means = space.ranks.totals(dofs @ space.integrals) / space.volume
        anchor = self.slab.problem.null_space[law]
        return np.outer(anchor * means, space.integrals / space.moment_unit)

    @timing.phase("operators")
    def apply_transpose(self, tests: np.ndarray) -> np.ndarray:
        """Return L^T tests."""
        slab = self.slab
        space = slab.space
        duals = Duals({}, {})
        for law, dofs in enumerate(tests):
            if law in slab.problem.null_space:
                means = space.ranks.totals(dofs @ space.integrals) / space.volume
                dofs = dofs - np.outer(means, space.one)
            modes = space.modal(dofs)
            duals.set_law(law, space.function(modes), space.gradient_parts(space.function(modes)))
            for patch in self.wall_entries:
                duals.on_walls[law, patch] = -slab.walls.patches[patch].trace(modes)
        result = self.pull_back(duals)
        for law in slab.problem.null_space:
            result[law] += self._anchored(law, tests[law])
        return result

    @timing.phase("operators")
    def pull_back(self, duals: Duals) -> np.ndarray:
        """Return the gradient by X of a functional, from its derivatives by F, G and F . n."""
        result = np.zeros(self.X.shape)
        by_sums = [(self._by_sum(duals, outputs), inputs) for outputs, inputs in self.sums]
        for law in range(len(result)):  # one by one, which halves the peak memory
            if terms := list(self._pulled_back(duals, law, by_sums)):
                result[law] = self.slab.space.moments(terms)
            del terms
        return self.slab.masked(result)

    def _by_sum(self, duals: Duals, outputs: dict[Slot, Any]) -> Any:
        """Return a functional's derivative by a sum over a family, at the nodes and points."""
        space, to_nodes = self.slab.space, self.slab.basis.test.T
        used = ((duals.in_cells[slot], a) for slot, a in outputs.items() if slot in duals.in_cells)
        return sum(mix(to_nodes, space.at_points(dual)) * entry for dual, entry in used)

    def _pulled_back(
        self, duals: Duals, law: int, by_sums: list[tuple[Any, dict[Slot, Any]]]
    ) -> Iterator[tuple[str, Function]]:
        """Yield the terms whose moments are the gradient by one law's unknown."""
        slab = self.slab
        space = slab.space
        to_nodes = slab.basis.test.T
        products: dict[str, np.ndarray] = {}
        for (output, slot), entry in self._entries_by(law).items():
            if output in duals.in_cells:
                at_nodes = mix(to_nodes, space.at_points(duals.in_cells[output]))
                at_nodes *= entry
                accumulate(products, slot.in_space.part, mix(slab.tables(slot)[0].T, at_nodes))
                del at_nodes
        for dual, inputs in by_sums:
            for slot in (slot for slot in inputs if slot.law == law and np.ndim(dual)):
                tested = mix(slab.tables(slot)[0].T, dual * inputs[slot])
                accumulate(products, slot.in_space.part, tested)
        for part in list(products):
            yield part, space.from_points(products.pop(part))
        for output, slot, factor in slab.kernel.linear:
            if slot.law == law and output in duals.in_cells:
                table = factor * slab.tables(slot)[1].T
                yield slot.in_space.part, space.combined(table, duals.in_cells[output])
        for patch, entries in self.wall_entries.items():
            for (row, slot), entry in entries.items():
                if slot.law == law and (row, patch) in duals.on_walls:
                    at_nodes = mix(to_nodes, duals.on_walls[row, patch])
                    values = mix(slab.tables(slot)[0].T, entry * at_nodes)
                    yield VALUE, slab.walls.patches[patch].layer(values)

    @cached_property
    def entries(self) -> dict[tuple[Slot, Slot], Any]:
        """The derivatives of the terms that are not linear, at the nodes and quadrature points."""
        return self.unknowns.evaluate(self.slab.kernel.jacobian)

    @cached_property
    def sums(self) -> list[tuple[dict[Slot, Any], dict[Slot, Any]]]:
        """The two factors of each sum over a family, which complete the `entries`."""
        evaluate = self.unknowns.evaluate
        return [(evaluate(outputs), evaluate(inputs)) for outputs, inputs in self.slab.kernel.sums]

    def _entries_by(self, law: int) -> dict[tuple[Slot, Slot], Any]:
        """Return those of the `entries` that are derivatives by one law's unknown."""
        return {key: entry for key, entry in self.entries.items() if key[1].law == law}

    @abstractmethod
    def gain(self, law: int) -> np.ndarray:
        """Test a law with v = 1: for each time mode, the integral of G less the walls' inflow."""

    @abstractmethod
    def on(self, slab: Slab) -> "Residual":
        """Evaluate the laws at the same X, on the same slab with another rule in time."""

    @cached_property
    def wall_entries(self) -> dict[int, dict[tuple[int, Slot], Any]]:
        """The derivatives of F . n at the nodes and quadrature points, for each active patch."""
        natural = self.slab.terms.natural.items()
        return {patch: self.unknowns.evaluate(g.derivatives, patch) for patch, g in natural}

    def with_known_mass(self) -> np.ndarray:
        """Return X, shifted so that each field whose mass is known beforehand has it exactly."""
        slab = self.slab
        X = self.X.copy()
        for law, field in slab.problem.known_masses.items():
            shift = slab.space.one * slab.walls.free[field]
            if room := slab.space.ranks.dot(slab.space.integrals, shift):
                X[field] -= np.outer(self.gain(law) * slab.length / room, shift)
        return X
