# Sintering by surface diffusion: a neck grows between two wires, which then round into one.
# The last unroundness decays at Mullins's rate, 12 B / radius^4.
domain: {size: [30, 21], cells: [10, 7]}   # a quarter of the pair
parameters:
  surface: (1 - u^2)^2       # the mobility lives in the surface,
  across: 0.9 * surface      # and is ten times lower across it than along it
model:
  D:
    xx: surface - across * normal_x(u)^2
    xy: -across * normal_x(u) * normal_y(u)
    yy: surface - across * normal_y(u)^2
  lambda: 1
initial: tanh((10 - hypot(x - 9.5, y)) / sqrt(2))
time: {end: 2e4, tolerance: 1e-3}
order: {space: 6}
output:
  times: {log: 7}
  measures:
    neck: {integral: u > 0, wall: left}
    length: {integral: u > 0, wall: bottom}
