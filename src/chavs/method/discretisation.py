"""What a shape of cell supplies to the method. Each shape's folder has one subclass."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ..fem.dolfinx_cells import DolfinxCells
from ..fem.projection import Projector
from ..fem.subdivision import Subdivision
from ..fem.timebasis import time_basis
from .functional import Functional
from .linear import Linearisation
from .norm import MeanCoefficients, mean_coefficients
from .residual import Residual
from .slab import Slab, Terms
from .step_norm import StepNorm


class Discretisation(ABC):
    """A problem on one mesh: its space, its residual, its functional and its linear solvers."""

    iterative = True  # whether the linear solvers factor nothing

    def __init__(self, projector: Projector) -> None:
        self.projector = projector
        self.walls = projector.walls
        self.space = projector.walls.space
        self.problem = projector.walls.problem
        self.margins = projector.limiter.margins

    @cached_property
    def terms(self) -> Terms:
        """The laws, sorted for evaluation."""
        return Terms(self.walls)

    def slab(self, values: np.ndarray, start: float, length: float, rule: str) -> Slab:
        """Return the slab that begins with these modes of each unknown."""
        case = self.problem.case
        basis = time_basis(case.order.time if case.time and rule != "steady" else 1, rule)
        floors = self.margins.floors(values, start)
        return Slab(self.terms, basis, self.space.nodal(values), start, length, floors)

    def averages(self, values: np.ndarray, time: float) -> MeanCoefficients:
        """Average the laws' coefficients at these modes of each unknown."""
        floors = self.margins.floors(values, time)
        return mean_coefficients(self.problem, self.space, values, time, floors)

    @abstractmethod
    def residual(self, slab: Slab, X: np.ndarray) -> Residual:
        """Evaluate the laws on a slab at the unknowns X[law, time mode, dof]."""

    @abstractmethod
    def functional(self) -> Functional:
        """Make the functional, which serves every slab."""

    @abstractmethod
    def linearise(self, laws: tuple[int, ...], step_norm: StepNorm, smooth: bool) -> Linearisation:
        """Make the linear solver of one slab, for some of the laws.

        `smooth` says that their coefficients change little over the slab.
        """

    @abstractmethod
    def subdivision(self) -> Subdivision:
        """Return the simplices on which frames are written."""

    @abstractmethod
    def dolfinx_cells(self) -> DolfinxCells:
        """Return the same cells as a DOLFINx mesh, for the mixed system."""
