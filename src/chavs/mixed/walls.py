"""The Dirichlet conditions of the mixed system: on its unknowns, and on its normal fluxes."""

from functools import cached_property
from typing import Any

import basix
import numpy as np

from ..mesh.grid import POINT_SLACK
from ..model import evaluate, place
from .spaces import Spaces


class Dirichlet:
    """Dofs are those of one scalar, unless they are said to be a trial vector's."""

    def __init__(self, spaces: Spaces) -> None:
        self._spaces = spaces
        self._problem = problem = spaces.problem
        self._facets = facets = spaces.cells.walls
        self.nodes = self._nodes()
        parts = range(len(problem.conditions))
        marks = np.array([self._marks(spaces.scalar, facets.parts == part) for part in parts])
        self._on_part = spaces.scalar_layout.scatter(marks) > 0
        self._holds = np.array([[v is not None for v in c.held] for c in problem.conditions]).T
        self.free = ~(self._holds @ self._on_part)  # [law, dof]

    def _nodes(self) -> np.ndarray:
        """Return [axis, dof]. A node on a periodic seam is put on its lower side."""
        spaces = self._spaces
        grid = spaces.space.grid
        x = spaces.scalars.tabulate_dof_coordinates()[: spaces.scalar_layout.size, : grid.dimension]
        return grid.representative(x.T, off_axis=not spaces.problem.measure.constant)

    def _marks(self, element: Any, chosen: np.ndarray) -> np.ndarray:
        """Count, for [dof, cell], the chosen facets on which that dof of an element lies."""
        closure = np.array(element.entity_closure_dofs[-2])
        marks = np.zeros((element.dim, len(self._spaces.cells.numbers)))
        np.add.at(marks, (closure[self._facets.facets[chosen]].T, self._facets.cells[chosen]), 1)
        return marks

    def values(self, law: int, times: np.ndarray) -> np.ndarray:
        """Interpolate a law's wall values: [time, dof]. Where walls meet, their mean is taken."""
        problem = self._problem
        values = np.zeros((len(times), self.nodes.shape[1]))
        for condition, dofs in zip(problem.conditions, self._on_part, strict=True):
            if formula := condition.held[law]:
                x = self.nodes[:, dofs]
                t = x[-1:] if len(x) > problem.dimension else times[:, None]
                key = condition.key_of(problem.laws[law])
                values[:, dofs] += problem.checked(key, evaluate(formula, place(x, t)), x)
        stops = [condition.stops(problem.laws[law], law) for condition in problem.conditions]
        values[:, self._on_part[stops].any(axis=0)] = 0
        return values / np.maximum(1.0 * self._holds[law] @ self._on_part, 1)

    @cached_property
    def normal_fluxes(self) -> np.ndarray:
        """Marks [trial, cell] of the fluxes' dofs on the walls that prescribe F . n."""
        spaces = self._spaces
        marks = np.zeros(spaces.layout.dofs.shape)
        for law in spaces.with_flux:
            natural = ~self._holds[law][self._facets.parts]
            if spaces.lagrange_flux:
                by_axis = [self._marks(spaces.scalar, natural & a) for a in self._across(natural)]
                shape = (spaces.flux.dim, marks.shape[1])
                marks[spaces.flux_rows(law)] = np.stack(by_axis, 1).reshape(shape)
            else:
                marks[spaces.flux_rows(law)] = self._marks(spaces.flux, natural)
        return marks > 0

    def _across(self, needed: np.ndarray) -> np.ndarray:
        """Mark [axis, facet] where a facet is at right angles to that axis, as `needed` must be."""
        spaces = self._spaces
        grid = spaces.space.grid
        geometry = spaces.mesh.geometry
        vertices = np.array(basix.topology(spaces.mesh.basix_cell())[-2])[self._facets.facets]
        nodes = geometry.dofmaps[0][spaces.cells.numbers[self._facets.cells, None], vertices]
        spread = np.ptp(geometry.x[nodes], axis=1).T[: spaces.problem.dimension]
        across = spread <= POINT_SLACK * grid.extent.max()
        if grid.ranks.anywhere(not across.any(axis=0)[needed].all()):
            text = "lagrange can close only walls along an axis; use raviart-thomas"
            raise self._problem.case.error(("method", "flux"), text)
        return across

    @cached_property
    def fixed(self) -> np.ndarray:
        """Marks of the entries of a trial vector that some wall fixes."""
        held = sum(self._spaces.embed(law, 1.0 * ~free) for law, free in enumerate(self.free))
        return held + self._spaces.layout.scatter(1.0 * self.normal_fluxes) > 0
