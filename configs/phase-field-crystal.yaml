# A hexagonal phase field crystal (PFC) grows from a nucleus until it fills the box.
domain: {size: [6 * spacing, 3 * sqrt(3) * spacing], cells: [12, 11], periodic: [x, y]}
parameters:
  undercooling: 0.25
  density: -0.25
  spacing: 4 * pi / sqrt(3)                  # between the atoms
  X: x - 3 * spacing
  Y: y - sqrt(3) * spacing
  lattice: cos(sqrt(3) / 2 * X) * cos(Y / 2) + cos(Y) / 2
model:
  D: 1
  lambda: 0
  free_energy: (u + laplacian(u))^2 / 2 - undercooling * u^2 / 2 + u^4 / 4
initial: density + 0.4 * exp(-(X^2 + Y^2) / 40) * lattice
time: {end: 500, tolerance: 2e-4}
order: {space: 6}
output:
  measures:
    variance: {mean: (u - density)^2}
