"""What a shape of cell supplies to the method. Each shape's folder has one subclass."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..fem import LocalSamples, Projector, time_basis
from ..runtime.exchange import Portion
from .functional import Functional
from .norm import MeanCoefficients, mean_coefficients
from .residual import Residual
from .slab import Slab, Terms
from .step_norm import StepNorm

LOOSEST = 0.1  # relative tolerance of inner solves; Newton's method stays fast with it
TIGHTEST = 1e-3  # and the least; single precision is sure to give it, and an estimate needs no more


class Linearisation(Protocol):
    """Solves with Galerkin's Jacobian L on one slab. Errors are measured under `weights`.

    Each `residual` is one of the same shape of cell. With a `schur` of border.py, GMRES solves for
    the unknown numbers too.
    """

    @property
    def approximate(self) -> bool:
        """Whether the preconditioner is too far from L to stand in for it."""

    @property
    def coupled(self) -> bool:
        """Whether the preconditioner solves for all fields together."""

    @property
    def exhausted(self) -> bool:
        """Whether the last solve by GMRES used up its iterations."""

    def refresh(self, residual: Any) -> bool:
        """Make the preconditioner here, if there is none yet or GMRES is slow. Says if it did."""

    def forget(self) -> None:
        """Free what GMRES keeps of L from one solve to the next."""

    def precondition(self, b: np.ndarray, transpose: bool = False) -> np.ndarray:
        """Return an approximation to L^-1 b, or to L^-T b."""

    def refine(
        self,
        residual: Any,
        guess: np.ndarray,
        weights: np.ndarray,
        reduction: float,
        schur: Any = None,
    ) -> np.ndarray:
        """Solve L x = b by GMRES, from the `guess` that the preconditioner makes of b."""

    def solve_transpose(
        self, residual: Any, b: np.ndarray, weights: np.ndarray, reduction: float, schur: Any = None
    ) -> np.ndarray:
        """Solve L^T x = b by GMRES."""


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


class Subdivision(Protocol):
    """The small simplices of a frame. Each rank has a stretch of each array, cell after cell."""

    attributes: dict[str, Any]  # of each frame

    def mesh(self) -> tuple[Portion, Portion]:
        """Return the points, and the simplices, which are positively oriented."""

    def at_points(self, field: Any) -> Portion:
        """Evaluate a component of Fields at the points, with the mean where it jumps."""

    def places(self, share: slice) -> np.ndarray:
        """Return the points [point, axis] of the stretch that `at_points` gives this rank."""

    def on_cells(self, values: np.ndarray) -> Portion:
        """Put values on this rank's cells in the order of the file."""


def index_type(points: int) -> type[np.signedinteger]:
    """Return the smallest type of integer that can number so many points."""
    return np.int32 if points <= np.iinfo(np.int32).max else np.int64


class Discretisation(ABC):
    """A problem on one mesh: its space, its residual, its functional and its linear solvers."""

    iterative = True  # whether the linear solvers factor nothing
    gains_by_single = False  # whether a residual and its solves are far faster for X in float32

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
    def samples(self) -> LocalSamples:
        """Return this rank's points of `Space.sampled`."""

    @abstractmethod
    def dolfinx_cells(self) -> DolfinxCells:
        """Return the same cells as a DOLFINx mesh, for the mixed system."""
