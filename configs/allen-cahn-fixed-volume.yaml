# Allen-Cahn at a fixed volume: a Lagrange multiplier keeps the area while an ellipse rounds.
# At rest the multiplier is Laplace's pressure: the interface's energy over twice the radius.
domain: {size: [40, 40], cells: [10, 10]}   # a quarter of the drop
solve_for:
  multiplier: {such_that: {mean: rate(u)}, equals: 0}
model:
  free_energy: (u^2 - 1)^2 / 4
fields:
  u:
    L: 1
    lambda: 1
    source: multiplier
    initial: tanh(20 * (1 - hypot(x / 28, y / 15)) / sqrt(2))
time: {end: 1500}
order: {space: 7}
output:
  measures:
    width: {integral: u > 0, wall: bottom}
    height: {integral: u > 0, wall: left}
