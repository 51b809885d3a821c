"""AVS-FE for any laws on any space: the functional, the nonlinear loop and the estimates."""

from .border import Schur, bordered
from .consistent import completed, consistent_start, settled
from .discretisation import (
    LOOSEST,
    TIGHTEST,
    Discretisation,
    DolfinxCells,
    Subdivision,
    WallFacets,
    index_type,
)
from .functional import Functional, Point, with_recovered_gradients
from .kernel import FamilySum, Formulas, Kernel, Linear
from .norm import REGULARISATION, MeanCoefficients, Weights
from .residual import Duals, Residual, accumulate
from .slab import Slab, Unknowns
from .solution import Solution, State
from .solver import FastSolver, SlabSolver, limited_end
from .step_norm import FIXED_TOLERANCE, PRECISE, StepNorm
from .time_error import INSTANT
