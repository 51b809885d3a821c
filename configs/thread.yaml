# Rayleigh and Plateau's instability: a viscous thread breaks into drops.
domain:
  size: [4, wave / 2]    # between two planes of symmetry
  cells: [4, 8]
  coordinates: axisymmetric
parameters:
  wave: 2 * pi / 0.4     # somewhat longer than the wave that grows fastest
  eps: 0.07
  energy: 3 / sqrt(8)    # for a unit surface tension
model:
  free_energy: energy / eps * (u^2 - 1)^2 / 4
  lambda: energy * eps
  D: 5e-4
flow: {viscosity: 1}
initial: tanh((1 + 0.05 * cos(2 * pi * y / wave) - x) / (sqrt(2) * eps))
boundary:
  all: {slip: true}
time: {end: 150}
order: {space: 4}
refinement: {strategy: tracking, levels: 2}
output:
  times: 15
  measures:
    bulge: {integral: u > 0, along: [[0, 0], [4, 0]]}
    neck: {integral: u > 0, along: [[0, wave / 2], [4, wave / 2]]}
