# Hysing's rising bubble, case 1: Cahn-Hilliard with Navier-Stokes. This is its right half.
domain:
  bounds: [[0.5, 1], [0, 2]]
  spacing: ["0.033 + max(x - 0.86, 0)", "0.033 + max(0.22 - y, y - 1.3, 0)"]
  shape: simplices
parameters:
  eps: 0.01
  energy: 24.5 * 3 / sqrt(8)    # for the surface tension 24.5
  gas: (1 + u) / 2
model:
  free_energy: energy / eps * (u^2 - 1)^2 / 4
  lambda: energy * eps
  D: 1e-3 * eps
flow:
  density: 1000 - 900 * gas
  viscosity: 10 - 9 * gas
  gravity: [0, -0.98]
initial: tanh((0.25 - hypot(x - 0.5, y - 0.5)) / (sqrt(2) * eps))
boundary:
  left: {slip: true}
  right: {slip: true}
time: {end: 3}
order: {space: 4}
output:
  times: 12
  measures:
    area: {integral: u > 0}
    rise: {integral: (u > 0) * velocity_y}    # over the area, this is the bubble's speed
