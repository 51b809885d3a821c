# After spinodal decomposition, the pattern's length grows as t^(1/3).
domain:
  size: [200, 200]
  cells: [22, 22]            # no accuracy: only the statistics of long coarsening can be known
  periodic: [x, y]
model: {D: 1, lambda: 1}
initial: {mean: 0, noise: 0.1, seed: 1, length: 3}
time: {end: 5000, tolerance: 1e-2}
order: {space: 8}
output:
  times: {log: 19, from: 5}  # evenly spaced in log t
  fields: [u]                # the frames hold nothing else
