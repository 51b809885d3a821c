# PFHub benchmark 3a: a dendrite with fourfold anisotropy grows into an undercooled melt.
domain:
  size: [960, 960]
  spacing: ["7 + max(x - 275, 0)", "7 + max(y - 275, 0)"]
parameters:
  a: 1 + 0.05 * cos(4 * angle(phi))
model:
  free_energy: -phi^2 / 2 + phi^4 / 4 + 10 / 0.6267 * U * phi * (1 - 2 * phi^2 / 3 + phi^4 / 5)
fields:
  phi:
    L: 1 / a^2
    lambda: a^2
    initial: tanh((8 - hypot(x, y)) / sqrt(2))
  U: {diffusivity: 10, source: rate(phi) / 2, initial: -0.3}
time: {end: 1500, tolerance: 3e-4}
solver: {tolerance: 5e-5}
order: {space: 8, time: 3}
output:
  times: 3
  measures:
    tip: {integral: phi > 0, wall: bottom}
    solid: {mean: (1 + phi) / 2}
