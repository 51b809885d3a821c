"""How small a difference is, in double precision. Every comparison with round-off uses one."""

TINY = 1e-100  # stands in for zero as a divisor; its square and its inverse are still numbers
RESOLUTION = 1e-13  # relative: the least difference that survives a few dozen operations
ROUND_OFF = 1e-12  # relative: what sums of thousands of terms can lose
NOISE = 1e-11  # relative: the round-off in a computed field, after all its slabs
NEARLY = 1e-9  # relative: what divisions, eigenvalues and differences of large terms can lose
FLAT = 1e-6  # relative: a smaller change, range or length counts as none, well clear of round-off
