# A cross of one phase rounds into a drop.
domain: {size: [1, 1], cells: [50, 50]}
parameters: {half_width: 0.1, half_length: 0.2}
model:
  D: 1
  lambda: 0.01^2             # with the paper's 0.01 the cross dissolves; see paper-cross
# The jump needs no smoothing: chavs starts with slabs as short as it takes.
initial: >
  where(min(abs(x - 0.5), abs(y - 0.5)) < half_width
  and max(abs(x - 0.5), abs(y - 0.5)) < half_length, 1, -1)
boundary:
  all: {u: -1, q: 0}         # a bath of the outer phase
time: {end: 1 / 64, tolerance: 3e-3}
order: {space: 3, time: 2}
output:
  times: [0.0015625, 0.0046875, 0.009375, 0.015625]
  probes: [[0.5, 0.5], [0.5, 0.68], [0.62, 0.62]]   # the centre, an arm's tip, an inner corner
