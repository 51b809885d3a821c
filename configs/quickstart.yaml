# Spinodal decomposition: a noisy mixture separates into two phases.
domain:
  size: [1, 1]               # no cells: chavs chooses them
model:
  D: 1                       # mobility
  lambda: 6e-4               # gradient energy; the interface is 2.8 sqrt(lambda) wide
  free_energy: (u^2 - 1)^2 / 4
initial: {mean: 0, noise: 0.1, seed: 1, length: 0.07}    # points a length apart are independent
# No boundary section: every wall is closed, so the mass of u is kept.
time:
  end: 0.1
# accuracy: 1e-3             # the RMS error of u; by default 1% of the gap between the wells
output:
  times: [0.01, 0.02, 0.03, 0.05, 0.1]
