# The paper's mineral separator as the paper discretises it: two layers, and one nonlinear solve.
# It is here to reproduce the paper. For an accurate answer, see the example `mineral`.
domain: {size: [0.6604, 0.3048], cells: [64, 64]}
parameters: {A: 0.254, R: 0.1397}
model: {D: 1, lambda: 0.1}
initial: 0
boundary:
  all: {u: 0, q: 0}
  # The paper shows the substrate only in a figure, so its position is assumed.
  substrate: {where: y == 0 and A <= x <= A + R, u: 1, q: 0}
time: {end: 0.004, slabs: 2, coupling: global}
order: {space: 1, time: 4}
method: {norm: paper, flux: lagrange}
output:
  times: [0.001, 0.002, 0.004]
