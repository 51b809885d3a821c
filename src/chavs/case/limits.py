"""Limits on input, all well above real use. docs/case.md lists them."""

CASE_BYTES = 1_000_000
TABLE_BYTES = 50_000_000
TABLE_ROWS = 100_000  # of a table that is a parameter
DATABASE_BYTES = 5_000_000
CYCLES = 10_000
STAGES = 100
MESH_BYTES = 2_000_000_000
VERTICES = 500_000_000  # beyond, the keys of facets overflow
YAML_VALUES = 100_000
YAML_DEPTH = 20
OUTPUT_TIMES = 10_000
SLABS = 10_000_000
LEVELS = 100
SWEEP_RUNS = 10_000
MEMBERS = 200
GRAINS = 20_000
GRAIN_POINTS = 50_000_000
NUCLEI = 100_000
INTERVALS = 1_000_000
NOISE_POINTS = 200_000_000
MAGNITUDE = 1e60  # of a positive number, and of its inverse
