"""What is solved: fields, their laws, walls, initial values and typical sizes."""

from .blocks import Coefficients
from .bounds import FLOOR, OVERSHOOT
from .build import base_grid, build_problem
from .detail import (
    FAINT,
    SPOT_REACH,
    SPOT_ZONE,
    STEEPEST,
    Spot,
    has_bump,
    hidden_spots,
    named_points,
    spacings,
    spots,
    terms,
)
from .directions import at_rest
from .dispersion import Dispersion, fastest_ripple, means
from .initial import Initial
from .laws import (
    LOWER,
    MEASURES,
    NORMAL,
    RATE,
    VALUE,
    ZERO,
    Slot,
    output_slots,
    total,
    zero_derivatives,
)
from .layers import Layer, layers, levels, planes
from .manufactured import divergence, gradient
from .noise import lattice_shape
from .phases import coupled, coupled_interface, tidied, wells_of, why_no_wells
from .places import AXES, INNER_SHIFT, JUMPS, KINKS, evaluate, one_sided, place
from .problem import ANCHOR, LANDMARKS, TIME_TOLERANCE, Datum, ErrorBudget, Problem
from .scales import VISIBLE, Scales
from .wells import LEAST_RANGE, Wells, multiplied_out
