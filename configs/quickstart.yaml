# Spinodal decomposition: a noisy mixture separates into two phases.
domain:
  size: [1, 1]
  cells: [20, 20]            # along x and y
model:
  D: 1                       # mobility
  lambda: 6e-4               # gradient energy; the interface is 2.8 sqrt(lambda) wide
  free_energy: (u^2 - 1)^2 / 4
initial: {mean: 0, noise: 0.1, seed: 1}
# No boundary section: every wall is closed, so the mass of u is kept.
time:
  end: 0.1
  tolerance: 3e-3            # RMS error in u that one slab may add
output:
  times: [0.01, 0.02, 0.03, 0.05, 0.1]
