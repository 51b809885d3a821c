"""A space's cells as a DOLFINx mesh, on which the mixed system is assembled."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np


class WallFacets(NamedTuple):
    """This rank's exterior facets."""

    cells: np.ndarray
    facets: np.ndarray  # DOLFINx's number of each within its cell
    parts: np.ndarray  # the index of each one's condition


class DolfinxCells(ABC):
    """The mesh, with the space's own quadrature rules. Only values at those points pass between.

    Arrays on this side are [..., point, cell], with the cells in the order of `numbers`.
    """

    mesh: Any
    numbers: np.ndarray  # DOLFINx's number of each cell
    determinants: np.ndarray  # each cell's volume over that of the reference cell
    rule: tuple[np.ndarray, np.ndarray]  # points and weights on the reference cell
    facet_rule: tuple[np.ndarray, np.ndarray]
    walls: WallFacets

    @abstractmethod
    def gather(self, values: np.ndarray) -> np.ndarray:
        """Return values at the space's quadrature points as [..., point, cell]."""

    @abstractmethod
    def scatter(self, values: np.ndarray) -> np.ndarray:
        """Return values [..., point, cell] as the space holds those at its quadrature points."""
