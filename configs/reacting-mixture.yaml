# Two liquids that turn into each other: the drops stop growing at a size that the reaction sets.
domain: {size: [1, 1], cells: [20, 20]}
parameters: {rate: 25, balance: -0.25}
model:
  D: 1
  lambda: 4e-4
  source: rate * (balance - u)    # a source may depend on u, q, x, y, z and t
initial: {mean: -0.25, noise: 0.1, seed: 5}
time: {end: 0.2, tolerance: 2e-3}
order: {space: 4}
output:
  times: [0.02, 0.05, 0.2]
