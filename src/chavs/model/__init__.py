"""What is solved: fields, their laws, walls, initial values and typical sizes."""

from .blocks import Coefficients
from .bounds import FLOOR, OVERSHOOT
from .build import base_grid, build_problem
from .conditions import NORMAL
from .detail import FAINT, SPOT_REACH, SPOT_ZONE, Spot, named_points, spacings, spots
from .dispersion import fastest_ripple, means
from .initial import Initial
from .laws import MEASURES, RATE, VALUE, ZERO, Slot, input_slots, output_slots, total
from .manufactured import divergence, gradient
from .noise import lattice_shape
from .places import AXES, INNER_SHIFT, JUMPS, evaluate, one_sided, place
from .problem import ANCHOR, LANDMARKS, TIME_TOLERANCE, Datum, ErrorBudget, Problem
from .scales import VISIBLE, Scales
from .wells import LEAST_RANGE, Wells, multiplied_out
