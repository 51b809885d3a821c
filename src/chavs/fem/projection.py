"""Putting fields into the Lagrange space: at the start, and after a change of mesh."""

from collections.abc import Callable

import numpy as np

from .. import settings, timing
from ..linalg.condensed import CondensedSystem
from ..mesh.locate import locate
from ..model.laws import VALUE
from . import assembly
from .confine import Confiner
from .element import quadrature, quadrature_degree
from .space import Space
from .walls import Walls


class Projector:
    """Projections are in L2 under the measure, so they keep the mass where no wall interferes."""

    def __init__(self, walls: Walls) -> None:
        self.walls = walls
        self.space = walls.space
        self.problem = walls.problem
        self.confiner = Confiner(walls)
        self._systems: dict[bytes, CondensedSystem] = {}

    def from_moments(self, law: int, moments: np.ndarray, time: float) -> np.ndarray:
        """The dofs of a law's unknown with these moments, and its wall values."""
        space = self.space
        pattern = self.walls.patterns[law]
        if pattern not in self._systems:
            free = self.walls.free[law][None]
            system = CondensedSystem("mass", "jacobi", space.layout, free, space.element.interior)
            assembly.factor(space, system, {(0, 0): {(VALUE, VALUE): space.density}})
            self._systems[pattern] = system
        held = self.walls.values(law, np.array([time]))[0]
        return held + self._systems[pattern].solve((moments - space.mass(held))[None, None])[0, 0]

    def _modes(
        self, function: Callable[[np.ndarray], np.ndarray], extra: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Those of a function of x, and of that times the measure."""
        element = self.space.element
        points, weights = quadrature(element.dimension, quadrature_degree(element.degree) + extra)
        table = element.tabulate(points).T * weights
        x = self.space.coordinates(points)
        values = function(x)
        return table @ values, table @ (values * self.space.measure(x=x[0]))

    def _continuous(
        self, law: int, weighted: np.ndarray, time: float, mass: float | None
    ) -> np.ndarray:
        space = self.space
        free = self.walls.free[law]
        dofs = self.from_moments(law, space.assemble(weighted * space.volumes), time)
        if mass is not None and (room := space.ranks.dot(space.integrals, 1.0 * free)):
            dofs += free * (mass - space.ranks.dot(space.integrals, dofs)) / room
        return space.modal(dofs)

    @timing.phase("projection")
    def initial(self) -> np.ndarray:
        """[law, mode, cell]: the initial fields with their wall values, and 0 for the rest."""
        problem = self.problem
        space = self.space
        fields = np.zeros((len(problem.laws), space.element.size, space.cells))
        for law, start in problem.initial.items():

            def sample(x: np.ndarray, start=start) -> np.ndarray:  # type: ignore[no-untyped-def]
                return problem.checked(start.key, start(space.grid, space.ids, x), x)

            mass = start.noise.mean * space.volume if start.noise else None
            fields[law] = self._continuous(law, self._modes(sample, 4)[1], 0.0, mass)
        return self.confiner.confine(fields, 0.0, problem.bounds.known, settings.SAFE_MARGIN)

    @timing.phase("projection")
    def transfer(
        self, old: Space, arrays: np.ndarray, time: float, least: np.ndarray
    ) -> np.ndarray:
        """Carry over arrays[component, mode, cell] from another space. The unknowns come first.

        The evolving fields keep their mass, and their margins of about `least`.
        """
        problem = self.problem
        whole = old.collect(arrays, everywhere=True)

        def sample(x: np.ndarray) -> np.ndarray:
            cells, reference = locate(old.grid, x.reshape(len(x), -1).T)
            values = np.einsum("nm,fmn->fn", old.element.tabulate(reference), whole[..., cells])
            return values.reshape(len(whole), *x.shape[1:])

        modes, weighted = self._modes(sample, 0)
        for law, mass in zip(problem.evolving, old.masses(arrays[problem.evolving]), strict=True):
            modes[law] = self._continuous(law, weighted[law], time, mass)
        return self.confiner.confine(modes, time, least, settings.BRINK)
