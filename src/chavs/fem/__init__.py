"""What the method asks of a finite element space, and what it builds on any such space."""

from .energy import FreeEnergy
from .limiter import SAFE_MARGIN, Limiter, Margins
from .pieces import INSET, Cells, cell_moments, cube_moments
from .projection import OfPlace, Projector
from .resolution import fine_pieces, finite_values, misfit, telling_times
from .samples import LocalSamples, SampleGraph
from .sampling import unknowns_in
from .space import Fields, Function, Points, Region, Space
from .timebasis import TimeBasis, gauss, mix, modes, time_basis
from .walls import MOST_PIECES, Load, Sampling, Walls
