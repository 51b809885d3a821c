# The paper's cross as the paper discretises it: two layers of prisms, and one nonlinear solve.
# It is here to reproduce the paper. For an accurate answer, see the example `cross`.
domain: {size: [1, 1], cells: [64, 64]}
model: {D: 1, lambda: 0.01}
# The paper shows the cross only in a figure, so its edges are assumed.
initial: >
  where(min(abs(x - 0.5), abs(y - 0.5)) < 0.1 and max(abs(x - 0.5), abs(y - 0.5)) < 0.2, 1, -1)
boundary:
  all: {u: -1, q: 0}
time: {end: 0.015625, slabs: 2, coupling: global}
order: {space: 1, time: 5}
method: {norm: paper, flux: lagrange}
output:
  times: [0.0015625, 0.0046875, 0.009375, 0.015625]
