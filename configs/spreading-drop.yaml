# A drop of viscous liquid spreads on a wall, by Stokes flow, until it meets it at 45 degrees.
domain:
  size: [1.6, 0.9]    # the right half
  cells: [6, 3]
parameters:
  eps: 0.02
  energy: 3 / sqrt(8)    # for a unit surface tension
model:
  free_energy: energy / eps * (u^2 - 1)^2 / 4
  lambda: energy * eps
  D: 4e-4
flow: {viscosity: 0.3^((1 - u) / 2)}
initial: tanh((0.6 - hypot(x, y)) / (sqrt(2) * eps))
boundary:
  left: {slip: true}
  bottom: {contact_angle: 45}
time: {end: 60}
order: {space: 4}
refinement: {strategy: tracking}
output:
  times: [1, 3, 10, 30, 60]
  measures:
    radius: {integral: u > 0, along: [[0, 0], [1.6, 0]]}
    height: {integral: u > 0, along: [[0, 0], [0, 0.9]]}
