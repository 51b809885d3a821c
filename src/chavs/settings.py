"""Every threshold of the method and its solvers, and why it has its value.

None is a key of the case. Limits on input are in case/limits.py. A field's *scale* is its range so
far or the gap between its wells (model/scales.py).
"""

import math

# --- The test norm -------------------------------------------------------------------------------

KAPPA = 1e4  # the weight of continuous test functions; at 100, slabs near rest are still held back
WEIGHT_FLOOR = 0.1  # of the largest D, for w; far less makes J stiff where the mobility vanishes
ANCHOR = 0.01  # of the first eigenvalue: fixes a floating potential's mean, and little else
PROJECTION_NORM = 1e-6  # makes a projection all but a constraint in the mixed system

# --- Round-off -----------------------------------------------------------------------------------

TINY = 1e-100  # stands in for zero as a divisor; its square and its inverse are still numbers
ROUND_OFF = 1e-12  # relative: what sums of thousands of terms can lose
FLAT = 1e-6  # of a field's magnitude: a smaller range counts as uniform
LEAST_RANGE = 1e-40  # the scale of a field that is zero throughout, below that of any units
LEAST_TOLERANCE = 1e-13  # of a field's range: a smaller time.tolerance cannot be met
SAME_TIME = 1e-12  # relative: times as close as this differ by how they were computed
INNER_SHIFT = 1e-11  # relative: how far inside a slab switches are read; above SAME_TIME
NEARLY = 1e-9  # relative: what is lost in dividing a span into many parts, and adding them up
SAME_POINT = 1e-10  # of a box's side: vertices this close are periodic images
WALL_SLACK = 1e-8  # of the domain's size: how far from a wall a facet of it may lie
POINT_SLACK = 1e-7  # of the domain's size: how far outside it a typed point may fall
PLANAR = 1e-9  # of a mesh's size: less spread along an axis means that it lacks that axis
SAME_NODE = 1e-3  # of a file's shortest edge: nodes as close are one, even in single precision
BEYOND_WALL = 1e-3  # of a cell's height: no other cell may lie so near outside its wall
PRINTED_SINGLE = 6e-9  # relative: nine digits of a number in single precision come that close
ALONG_AXIS = 1e-10  # from 1, for the component of a normal that lies along an axis
INDEFINITE = 1e-9  # a scaled eigenvalue further below zero is no round-off of a singular matrix

# --- Reading the physics off the formulas --------------------------------------------------------

SAMPLES = 20_000  # random points at which a case is checked; they find a patch of 1% of a side
MOST_SAMPLES = 50_000  # cells or facets of a large mesh, that every rank is told of for that
STRAYS = 2_000  # of each sample, sent far afield to see which logarithms and roots bound f
WAVE_NUMBERS = (1e-2, 1e7)  # over the domain's size, between which the fastest ripple is sought
LANDMARKS = 16  # places at which an f that varies in space is judged stable or not
WELL_WINDOWS = 140  # each four times as wide as the last: from LEAST_RANGE to its inverse
ILL_POSED = 0.01  # of its largest value: a coefficient further below zero is no mere overshoot
EDGE_GAP = 1e-9  # of the room to an edge of f's domain, within which no well is sought
WETTING_POINTS = 12  # give a Flory-Huggins wall energy to 1e-4, and the quartic's exactly
SWITCH_SAMPLES = 2**14  # times between which a condition that is not linear in t is bisected

# --- Free energies with a bounded domain ---------------------------------------------------------

BRINK = 0.01  # of the least margin: nearer an edge, a logarithm is too stiff for Newton's method
SAFE_MARGIN = 0.5  # of the least margin, that the projection of an initial field must keep
PULL_BACK = 0.1  # of the least margin: where fields are put back; further in costs free energy
CONFINE_ROUNDS = 200  # of flattening cells; each lifts its neighbours' nodes a little too
CONFINE_RISE = 1.02  # on the target in each round, so that the rounds come to an end
CONFINE_PATIENCE = 40  # rounds, after which it rises ever faster for the few cells that are left
CONFINE_MOST = 0.9  # of the margin of the mean, which the target must stay below
ROOM_SHARE = 0.95  # of the room to the brink, that one step may use
LEAST_DAMPING = 0.02  # a single point that wants out must not stop all the others
NEAR_EDGE = 1e-3  # of a margin's size: a slab that fails so near an edge is taken to fail on it
PRESSED_SLABS = 8  # that fail there, after which the floors are raised
PULL_WEIGHT = 3  # so many count for one that is pulled back, which has surely met the edge
SOFT_FLOOR = 3e-3  # times the squared spacing over the interface's width: a tenth of the overshoot
SOFT_LIMITS = (1e-7, 1e-3)  # on that floor, as a share of the margin's size
OUTSIDE = 0.02  # of a margin's size: the overshoot of no interface takes a cell's mean so far out

# --- The nonlinear loop --------------------------------------------------------------------------

TIME_TOLERANCE = 5e-4  # of a field's scale, by default: 1e-3 between wells at -1 and 1
SOLVER_SHARE = 1 / 15  # of the time tolerance: what iterations may leave adds little to it
RUNG_SOLVER_SHARE = 1 / 60  # on a rung: that error is erratic, and would blur the rate
CHANGE_SHARE = 3e-3  # of a slab's own change, so that young ripples grow at the right rate
FIXED_TOLERANCE = 1e-9  # of the scale, with fixed slabs: below the error of convergence studies
STAGNATION = 1e-9  # of a field's magnitude: steps that stop shrinking below it are round-off
POTENTIAL_TOLERANCE = 1e-7  # of its scale, for a potential at the end of a slab
POTENTIAL_FLOOR = 1e-3  # of the height that would rival the fields' energy: its least scale
WILD_STEP = 0.5  # of the scale, in RMS: such a step has left the basin of the solution
LEAP = 0.15  # of the scale, beyond the wells and all earlier values: more than ringing adds
MOST_ITERATIONS = 100  # of Anderson's method; patience mostly ends it long before
ANDERSON_PATIENCE = 4  # iterations in which a step must halve, or a shorter slab is cheaper
MINIMUM_PATIENCE = 12  # more for the minimum, where each all but neutral mode costs an iteration
NEWTON_PATIENCE = {True: 3, False: 12}  # by whether the slab can be shortened instead
DIVERGENCE = 2  # times the last step: L is all but singular, and a rough preconditioner is slow
BOUNDED_PATIENCE = 3  # times as much where steps are shortened to stay in the domain of f
NEWTON_ROUNDS = 4  # times the patience, in all: what only just halves is not converging
ANDERSON_DEPTH = 16  # earlier steps that are kept; few solves take more
ANDERSON_RIDGE = 1e-10  # keeps its least squares regular when the steps are nearly parallel
FORCING = 10  # times the relative size of a Newton step: about what its nonlinearity leaves
FAR_REDUCTION = 0.1  # by GMRES, at the least, while Newton's method is far from the goal
NEAR_REDUCTION = 0.2  # and when it is about to reach it
LEAST_REDUCTION = 1e-3  # asked of GMRES; factors in single precision are sure to give that
ROUGH_CYCLES = 0.1  # multigrid's residual understates the error, so ask at least this of it
MINIMUM_REDUCTION = 0.1  # of the solves with L and its transpose, on the way to the minimum
CORRECTION_SHARE = 0.2  # of the way from Galerkin's solution: a shorter step there is the last
MINIMUM_ACCURACY = 1e-4  # of iterative flux solves that feed the gradient of J
ESTIMATE_ACCURACY = 1e-3  # and of those that feed only the estimate, which needs two digits
GUESS_SPAN = 1.06  # of the gap between the wells, since curved phases lie a little outside them
GUESS_EDGE = 0.98  # where atanh is cut off, so that the bulk of a phase stays still
GUESS_REACH = 4  # times the last slab's length, beyond which its trend says nothing
STEADY_ROUNDS = 12  # tries of a stationary solve, with relaxation in time between them
STEADY_STEPS = 5  # steps in time after the first try, and so many more after each other

# --- Linear solvers ------------------------------------------------------------------------------

DIRECT_LIMIT = {1: math.inf, 2: 3_000_000, 3: 30_000}  # nodes; beyond, multigrid is cheaper
COUPLED_LAWS = 4  # are factored together; more cost over 8 times a pair, and go field by field
COUPLED_ENTRIES = 500_000  # of all cell matrices: so few cost less than the calls to separate ones
STALE_ITERATIONS = 6  # of GMRES, which cost about as much as a factorisation
STALE_RATE = 0.4  # a residual that falls more slowly for each iteration asks for new factors
COUPLING_RATE = 0.8  # and this slowly, that fields which are factored apart are coupled strongly
SLOW_SLABS = 3  # in a row at that rate, after which all fields are factored together
GMRES_MOST = 120  # iterations; Newton's method judges whatever step they give
GMRES_RESTART = 60  # vectors, which bound its memory
GMRES_REMEMBERED = 6  # products, from which one more iteration comes free
MOBILITY_FLOOR = 1e-6  # of the largest D: keeps the preconditioner regular where D vanishes
PROJECTION_SHIFT = 20  # scales a field without lambda so that two multigrid cycles fit it to 10%
CYCLE_REUSE = 0.05  # multigrid is set up again once its operator has changed by this share
LARGE_STAGE = 10_000  # cells times their dofs, from which single precision and PORD pay
SINGLE_PRECISION = 5_000  # the most that K may outweigh M on a cell, to keep three digits
CELLS_A_SHAPE = 40  # congruent cells on average, from which one shared matrix is faster
CHUNK = 120_000  # entries of cell matrices that are handled at once: a megabyte of cache
BLOCK = 12_000  # points at which formulas are evaluated at once: a dozen arrays fit the cache
SOUGHT_AT_ONCE = 200_000  # points of a rank that are looked for in another mesh; 40 MB
LONG_FORMULA = 300  # operations, from which what they leave for later may be many arrays
FORMULA_VALUES = 50_000_000  # operations times points at once; a tenth of them is alive, 40 MB
HORNER_DEGREE = 10  # of a polynomial term that is multiplied out; higher ones lose digits by it

# --- Boxes ---------------------------------------------------------------------------------------

TABLE_ZERO = 1e-13  # of a table's largest entry: what its construction leaves of a zero
TABLE_BYTES = 400_000  # of an array, that meet a table at once; its stages then fit the cache
STAGED_FROM = 48  # polynomials on a line, below which one dense product beats three small ones
TABLES = 500  # that are kept; a run uses under a hundred
BOX_BLOCK = 24_000  # values at which formulas are evaluated at once
BOX_RESTART = 30  # vectors of GMRES, which bound its memory; few solves take half as many
KEPT_JACOBIAN = 0.005  # of the scale, in RMS: a smaller move changes L by less than GMRES leaves
PEAK_OVER_RMS = 20  # a change that is more local than that takes a large box to hide in
BREAKDOWN = 1e-12  # the length of a new vector of GMRES that is nothing but round-off
CANCELLATION = 1e-9  # of |F|^2: a smaller J is summed over the cells, as a difference loses it
INITIAL_POINTS = 300_000  # for the initial fields, whose jumps decide the mass; they take 20 ms
MOST_PIECES = 4  # of a cell along each axis, for those; that bounds the tables
MOST_CONTRAST = {2: 100, 3: 10_000}  # by dimension: there, simplices are as fast as boxes
CONTRAST_TAIL = 0.1  # of the places and values, at either end, that the contrast leaves out
LONGEST_LINE = 4_000  # nodes, whose dense tables take 3 GB on every rank
SHORT_LINE = 600  # nodes, whose tables cost less than loading DOLFINx does
THIN_BOX = 60  # a longer line's square over all nodes: beyond, its tables outweigh a short run

# --- The mixed system ----------------------------------------------------------------------------

MIXED_STEPS = 200  # the paper's front takes up to a hundred from its first guess
HALVINGS = 30  # of a step in the line search, which reaches FIXED_TOLERANCE
ARMIJO = 2e-4  # of the slope of half the functional: the customary 1e-4 of the whole
STALLED_SHARE = 1e-6  # of a step: two as short in a row will not be followed by better ones
BEND_GAIN = 0.8  # once a step leaves more of the functional, second derivatives pay
BEND_SHARE = 0.2  # unless they made the last step so long that less of it was taken
STILL = 1e-4  # of the largest unknown: fluxes and potentials must have stopped moving too

# --- The length of slabs -------------------------------------------------------------------------

FIRST_SLAB = 3  # tolerances, that the initial rate may change a field by in the first slab
FIRST_SHARE = 1e-3  # of the run or the relaxation time, to try first for a field with no scale yet
SAFETY = 0.8  # of the length that would just meet the tolerance; few slabs are then rejected
GROWTH = {True: 8.0, False: 3.0}  # the most from slab to slab, by whether the start is still near
AFTER_ACCEPTANCE = 0.25  # the most that an accepted slab shortens the next
AFTER_REJECTION = 0.05  # and a rejected one; beyond that, its estimate is no guide
AFTER_FAILURE = 0.4  # for a slab that did not converge, and so has no estimate
TREND_FROM = 0.01  # of the tolerance: smaller errors have no trend worth following
TREND_LIMITS = (0.6, 1.6)  # on the factor by which the error's trend changes the length
TREND_POWER = 0.7  # damps that factor, which would otherwise overshoot
STIFF_TREND = 0.9  # a shorter slab with no smaller error has met stiff modes
STEPS_PER_OCTAVE = 16  # lengths change in these steps, so that round-off seldom changes them
STRETCH = 1e-6  # by which a slab may outgrow its proposal, rather than leave a sliver
SHORTEST_SLAB = 1e-13  # of the time: a shorter one is lost in its round-off
ATTEMPTS = 25  # at one slab, which shorten it by ten orders of magnitude or more
HASTY_ATTEMPTS = 2  # of those, in which a slow solve is given up for a shorter slab
GROWTH_IN_A_SLAB = 1.0  # e-folds of what speeds up, on a rung; from 3 on, a slab damps it
YOUNG_RIPPLES = 0.1  # of the gap between the wells: below it, errors grow as the ripples do
LEAST_CAUTION = 1e-6  # of the tolerance, for a mixture that is uniform to round-off
DECISIVE_ERROR = 0.3  # of the tolerance: the stages alone give the error to within that factor
ERROR_REDUCTION = 0.3  # by GMRES; the length goes as the cube root of the error, so this will do
INSTANT = (1e-11, 1e-5)  # of the run: bounds on the slab in which a wall value may jump unseen
RINGING = 0.15  # of a slab's change: a smooth solution has far less error than that
SPECK = 0.02  # of the scale: a speck as high shows in a picture
SPECK_RETURN = 0.3  # of its height: how nearly a stiff mode comes back to its own size

# --- Pulses and narrow sources -------------------------------------------------------------------

PULSE_PIECES = 128  # of a slab, each sampled twice
PULSE_PLACES = 400  # of the solver's points, at which each formula is then watched
PULSE_SCAN = 5_000_000  # evaluations on each mesh to choose them, a tenth of a second
PULSE_SHARE = 0.01  # of what a formula does, that a slab may miss however loose the tolerance
SURVEY_POINTS = 100_000  # in all, of the finer rule by which a formula is judged and integrated
CELL_POINTS = 10_000  # and at most on one cell
SURVEY_TIMES = 16  # on and between switches, at which it is judged
CENTRES = 8  # along each axis, at which a formula is searched for a spike
ROUGH_CELL = 1e-5  # of a source's variance: a cell that misses more of it gets the finer rule
UNRESOLVED = 0.3  # the relative error in L2 of a feature one node wide; a plain jump has far less

# --- The detail of formulas ----------------------------------------------------------------------

SPOT_CENTRES = 8_000  # combinations of the coordinates that a formula names, searched for a spot
SPOT_REACH = 0.1  # of a side; a feature an eighth as wide is a spot, and samples see wider ones
SPOT_HALVINGS = 30  # of that reach; what is narrower still is a formula's value at a single point
MOST_SPOTS = 200  # the highest are followed; so many are sure to meet some samples
SPOT_PIECE = 4  # radii: a piece as wide has several points in the spot
SPOT_HEIGHT = 3e-3  # of a formula's range; a lower spot is mostly the tail of something else
LAG_HALVINGS = 13  # of a side, down to the finest detail that samples could show
STEEPEST = 0.005  # of a side: a narrower front counts as a jump, which no mesh resolves
PIECE_INSET = 1e-4  # of a piece: its outermost points, which stay off a jump along a facet
SMOOTH_PIECE = 2e-3  # of a function's variation: a jump or a kink has larger highest modes
PIECE_TOLERANCE = 1e-8  # of the whole variation: a piece that misses less does not matter
PIECE_BAND = 3  # pieces this nearly as rough as the worst go with it; no power of 2, so no ties
PIECE_POINTS = 3_000_000  # in all, which take a few tenths of a second

# --- Advice --------------------------------------------------------------------------------------

CROSSING = 0.05  # of the greatest speed: less across a wall may be due to its straight facets
SOUND = 0.05  # estimate_space; above it, a contact angle is already off by several degrees
ADVISED_ESTIMATE = 0.03  # what advice aims at, since coarse meshes converge more slowly
NODES = 3  # across an interface, for a sound estimate
FEWEST_NODES = 0.8 * NODES  # with fewer, the run is warned of before it starts
ADVICE_MARGIN = 1.15  # on the cells that are advised, so that they are enough
DRIFT = 2e-4  # of the range of u: a larger change in its mean between closed walls is told
MANY_SLABS = 500  # still to come at the present length, for a run to count as slow
MANY_FAILURES = 100  # rejected slabs, over which its progress is judged
LEAST_PROGRESS = 0.02  # of the time so far; coarsening gains ten times as much, even in large boxes
RUNAWAY = 10  # scales from the case's own values, where no bounded energy takes a field

# --- Meshes that follow the interface ------------------------------------------------------------

TRACKING_TOLERANCE = 0.03  # estimate_space, by default
MESH_AIM = 0.6  # of the tolerance, on a new mesh, which leaves it room to age
MESH_LIFE = 12  # slabs that a mesh should last; making one costs about two
LEVEL_SLACK = 0.4  # of a halving: bisection changes the level in steps of 1/2 or 1/3
WHOLE_LEVEL = 0.9  # a cell that lacks more has all its edges split, and not just the longest
FIRST_MISFIT = 0.3  # of the tolerance times the scale, for the initial field on the first mesh
TRACKING_SAMPLES = 3e6  # points at which that is judged, on each level
INSET = 0.02  # of a step: keeps those points off the facets, where a jump has two values
PRESSURE = 0.8  # of the squared estimate's room: once that is used, the next mesh is made
ROOM_TO_KEEP = (0.3, 0.2)  # of the finest cells' share and of the tolerance, at the least
ROOM_TO_DESIGN = (0.08, 0.15)  # and on a new mesh, which must stay below those for a while
WORTH_COARSENING = 0.75  # of the cells: a new mesh with more does not repay its making
EASING = 1.25  # on the aim, each time that a mesh does not fit the limits
NEAR_CELL = 0.8  # of a cell's radius: a marked point as near its centre counts as inside it
LOG_INDICATORS = (-80.0, 10.0)  # base 2: the span of squared indicators that is searched
MARKING_LEVELS = 1e4  # in an e-fold of the squared indicators, within which they count as equal
SLICE_CELLS = 50_000  # at most, in the spatial mesh on which space-time simplices are written

# --- The search for an accuracy: the first rung ---------------------------------------------------

ACCURACY = 0.01  # of the gap between the wells, by default; tighter ones start on finer rungs
LEAST_ACCURACY = 1e-9  # of a field's scale: the iterations of a solve leave as much
PILOT_CELLS = 7  # along each axis, to examine a box's formulas; few of them jump at a seventh
BOX_DEGREE = 8  # few cells of high degree are the cheapest way to an accuracy
SIMPLEX_DEGREE = {1: 4, 2: 5, 3: 3}  # the same by dimension, where cell matrices grow faster
LOW_DEGREE = 3  # for tracking and stationary problems, whose meshes follow their features
HIGHEST_DEGREE = {1: 6, 2: 6, 3: 4}  # on a mesh file; beyond it, the cells are halved
HIGHER_IN_TIME = (3e-4, 1e-7)  # relative accuracies below which another degree in time pays
FIRST_ACROSS = 2.1  # nodes across the interface at BOX_DEGREE; the error is then a few percent
DEGREE_POWER = 0.35  # lower degrees need more nodes, by this power of the ratio
TRACKED_ACROSS = 6  # nodes across the interface, on the finest cells that tracking may make
NOISE_NODES = 2  # in a length of the noise; its shorter waves hold little, and decay first
FEWEST_ON_A_SIDE = {1: 40, 2: 12, 3: 8}  # nodes, where the case has no length of its own
FIRST_NODES = 30_000  # at most for the sake of the data alone, unless they have a spot
BOX_ADVANTAGE = 8  # boxes are so many times faster than simplices, and may have as many more nodes
FIRST_SLACK = 2  # accuracies that a slab may add; the second rung can then be accurate itself
FIRST_SHARE_OF_SCALE = 0.03  # and at most this; slabs with more seldom converge
SPOT_ZONE = 2.5  # radii around a spot, in which the cells are made fine
SPOT_DETAIL = 20  # radii; finer detail that samples find beside a spot is the spot's
GRADED_CELLS = 100_000  # at which that stops, as it may for a long, thin stripe
FACET_SAMPLES = {2: 64, 3: 6}  # steps along a facet's edge, at which a wall's formulas are read
LEAST_JUMP = 0.01  # of a wall formula's range; a smaller one is left to the rungs
WALL_END = 0.1  # of the relative accuracy and a side: how closely a `where` wall's end is placed
EDGE_REFINEMENT = 8  # times finer cells along the edge of such a wall in 3D, at most
LEAST_CELL = 1e-6  # of the domain: a hundred times WALL_SLACK

# --- The search for an accuracy: the next rung ----------------------------------------------------

STEP_RATE = 0.25  # of the error, that a step is meant to leave; its gap is then three errors
LEAST_STEP = 1.25  # on the cells; at high degree that is about what it takes at an interface
TIME_STEP = 3.5  # on the slabs' tolerance; the error at the output times falls a little faster
TRACKING_STEP = 2.5  # on the tolerance of tracking, which bounds the error of the gradients
SHORTER_SLABS = 0.8  # of those of the rung before, at most; at third order, that halves the error
MOST_STEPS = 2.0  # at once; the rate is not known well enough for more
BLIND_STEPS = 1.3  # where the rungs are still unlike, and the accuracy may be out of reach
AIM = 0.7  # of the accuracy, for the error of the last rung but one
MOST_RUNGS = 12  # after the first, by default; each costs two to ten times the one before
MOST_FAILURES = 2  # rungs in a row; one alone may be too coarse
MOST_GROWTH = 100  # of the unknowns; a slow rate that needs more is given up
MANY_UNKNOWNS = 5_000_000  # unless they stay below so many
SURE_HEIGHT = 3.5  # steps, over which a slow rate is no accident of the meshes

# --- The search for an accuracy: the error --------------------------------------------------------

RATES = (0.05, 0.85)  # of the error that a step leaves; the slower is assumed until one is measured
RATE_MARGIN = 1.5  # on the error that a measured rate gives
LUCK = 0.15  # of the gap that the one before foretold; a smaller one cannot make a claim alone
GREATEST_FALL = 0.02  # of the gap before; a smaller one is more likely luck than convergence
GAP_NOISE = 1e-11  # of a field's magnitude: gaps below it are round-off, and have no rate
HARMLESS_GAP = 0.01  # of the accuracy; a smaller gap may grow by chance
SURE_ACROSS = 4.5  # nodes, with which a large estimate_space is not the interface's doing
UNLIKE = 0.1  # of a field's scale: with a wider gap, two rungs have different patterns
STUCK = 0.88  # a gap of which each step leaves as much has stopped falling
SLOW_RATE = 0.45  # a step that leaves more may have met a singularity
SINGULAR_ORDER = 1.2  # and has, if estimate_space falls with a lower order in the spacing
SINGULAR_ESTIMATE = 3e-3  # a smaller estimate may be that of the iterations, not of the mesh
WITNESSES = 256  # points at which the rungs are compared between output times, to about 10%
MARKS = 200  # slabs at which that is done, or up to twice as many
PARTED = 0.02  # of a field's scale: rungs this far apart are not known to share their history
AT_REST = 1e-6  # of a field's scale: a slab that changes no more may have damped a growing mode
SHAKE = 3e-3  # of a field's scale, for the noise that finds out; its slow modes are far smaller
SHAKE_GROWTH = 4  # of that noise, from its least; the decay of other modes cannot feign as much
UNSEEN_GROWTH = (
    20  # growth times at rest, in which a ripple too small for the solver comes to count
)
PARTED_GROWTH = 3  # times the gap at the start, which a jump may have made as wide

# --- Measures and stops --------------------------------------------------------------------------

MEASURE_POINTS = 50_000  # at least, for a measure that jumps or is an extreme; a millisecond
MEASURE_PIECES = 32  # of a cell's edge at most, which places a jump to a few thousandths of it
LOG_SPAN = 1000  # of log-spaced output times, by default
STOP_LOOKS = 3  # within a slab, for a condition that comes true and goes again
STOP_PRECISION = 1e-7  # of the slab, or of the change over it; the solver leaves about as much
STOP_TRIES = 40  # a smooth measure takes six, and one that moves in steps up to twenty-four
STOP_ROOM = 1e-4  # of the time: so near to filling the whole body, a stop is no longer awaited
DECAY_IN_A_SLAB = 0.5  # e-folds of the rate, where it ends the run; the tolerance cannot see them

# --- Morphology ----------------------------------------------------------------------------------

MORPHOLOGY_POINTS = 70_000  # up to which a frame is made finer, before it is taken as linear
PLACE_STEPS = 2**26  # along a side; points on one step are one, where ranks or periodic sides meet
MORPHOLOGY_FACTOR = 8  # along an edge at most, which leaves a sixty-fourth of the error
LEAST_MODES = {1: 1024, 2: 64, 3: 32}  # along an axis; the midpoint rule is then good to 1e-3
MOST_MODES = {1: 2**16, 2: 2**16, 3: 2**18}  # in all, unless the frame has more points

# --- Starting from a file ------------------------------------------------------------------------

TYPED_TIME = 2e-3  # relative: a time that is typed with three digits still finds its frame
CURVE_REACH = 0.25  # of a cell: how far two meshes of one curved wall may differ
NEAR_CELLS = 12  # that are tried for a point beyond such a wall
SCATTERED_GAP = 3  # mean spacings, which random points seldom leave free in a corner
WIDEST_GAP = 0.25  # of a side: the most that a table may leave between its points and a wall
STRETCHED = 1.05  # an image's pixels that become less square than this get a warning

# --- Fitting -------------------------------------------------------------------------------------

FIT_STEP = 1e-3  # of a parameter, for its derivative
FIT_TOLERANCE = 1e-7  # of the scale, for the solver: far below the changes that such a step makes
FIT_NOISE = 1e-6  # of the scale: the error that is then left in a derivative
FIT_TRIALS = 50  # a fit that converges takes about ten
FIT_STOPS = 100  # with more distinct times in the data, slabs do not end on each
FIT_GAIN = 0.05  # of what one standard error adds to the misfit: less is not worth a trial
FIT_SETTLED = 3e-5  # relative change of the parameters, below any standard error in practice
FIT_BLIND = 3e-4  # of the largest singular value: the error of a difference quotient
FIT_BLIND_PART = 0.05  # of such a direction: a parameter with more of it has no standard error
FIT_TANGLED = 0.95  # a correlation that triples the standard errors
FIT_UNDETERMINED = 0.5  # a relative standard error, beyond which the linear model says nothing
FIT_MISFIT = 1.5  # a reduced chi-squared that rough values of sigma can still explain

# --- Output --------------------------------------------------------------------------------------

FREE_BYTES = 4_000_000  # that files which are replaced may take, beyond those of the frames
CHECKPOINT_BYTES = 20_000  # for each frame, that the lists in checkpoints may take
INDEX_SECONDS = 60  # that solution.xdmf may lag behind very many frames

# --- Processes -----------------------------------------------------------------------------------

SORT_SAMPLES = 200  # keys from each rank, by which all are shared out to within a few percent
PARTITION_FROM = 50  # cells a rank; with fewer, the partitioners leave ranks empty and print noise
IMBALANCE = 1.3  # times its share of a refined mesh, above which a rank has it shared out anew
ABORT_DELAY = 0.2  # seconds for the launcher to forward a message before all ranks are ended
