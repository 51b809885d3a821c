# Taylor's deformation of a drop in weak shear, by Stokes flow.
domain:
  bounds: [[-8, 8], [-8, 8]]
  cells: [8, 8]
parameters:
  eps: 0.05
  energy: 3 / sqrt(8)    # for a unit surface tension
  shear: 0.05            # and so the capillary number
model:
  free_energy: energy / eps * (u^2 - 1)^2 / 4
  lambda: energy * eps
  D: 5e-4
flow: {viscosity: 1}
initial: tanh((1 - hypot(x, y)) / (sqrt(2) * eps))
boundary:
  all: {velocity: [shear * y, 0], outflow: true}
time: {end: 14}
order: {space: 4}
refinement: {strategy: tracking}
output:
  times: 2
  measures:
    long: {integral: u > 0, along: [[-1, -1], [1, 1]]}
    short: {integral: u > 0, along: [[-1, 1], [1, -1]]}
