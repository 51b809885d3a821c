# Spinodal decomposition from noise, in a small cube.
domain: {size: [1, 1, 1], cells: [10, 10, 10]}
model: {D: 1, lambda: 3e-3}
initial: {mean: 0, noise: 0.1, seed: 1}
time: {end: 0.15, tolerance: 3e-3}
order: {space: 3, time: 2}
# For a larger cube, see the example spinodal-cube: a high degree is cheaper than many cells.
output:
  times: [0.03, 0.06, 0.1, 0.15]
