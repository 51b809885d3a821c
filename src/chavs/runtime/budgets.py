"""Budgets of work that every package shares: how much at once, how many samples, how often."""

BLOCK = 16_000  # points at which formulas are evaluated at once; a dozen arrays fit the cache
CHUNK = 120_000  # entries of arrays that are handled at once: a megabyte of cache
FEW_SAMPLES = 256  # give a mean or a quantile to within a few percent
SAMPLES = 20_000  # at which a formula is checked; they find a patch of 1% of a side
FINE_POINTS = 100_000  # of a rule or a mesh that is finer than the solver's; a few milliseconds
SCAN_POINTS = 3_000_000  # evaluations of a formula, once for each mesh; a few tenths of a second
MOST_ITERATIONS = 200  # of any iteration; each has a test that ends it long before
RESTART = 30  # vectors that GMRES or Anderson's method keeps; few solves take half as many
FLOW_RESTART = 100  # on boxes a drop near rest takes up to 90 steps, and stalls at restarts
SAFETY = 0.8  # of a limit: what is aimed at, so that a rough prediction seldom breaks the limit
