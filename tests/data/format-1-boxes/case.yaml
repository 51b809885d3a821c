domain:
  size: [1.0, 0.8]
  cells: [3, 3]
  periodic: [y]
  shape: auto
  coordinates: cartesian
parameters: {}
model: {D: 0.7, lambda: 0.02, free_energy: (u^2 - 1)^2 / 4, source: 0}
initial: 0.1 + 0.4 * cos(pi * x) * cos(2 * pi * y / 0.8 + 1)
boundary:
  left: {u: 0.1}
time: {end: 0.02, tolerance: 0.001, mesh: prisms, coupling: marching}
order: {space: 2, time: 2}
method: {scheme: avs, norm: balanced, flux: raviart-thomas, system: condensed}
refinement: {strategy: none, fraction: 0.5}
output:
  directory: format-1-boxes
  times: 1
  probes:
  - [0.13, 0.21]
  - [0.9, 0.7]
  checkpoint_seconds: 120.0
solver:
  linear: auto
  petsc: {}
