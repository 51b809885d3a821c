domain:
  size: [1.0, 0.8]
  cells: [5, 4]
  periodic: []
parameters: {}
model: {D: 0.7, lambda: 0.008, free_energy: (u^2 - 1)^2 / 4, source: 0}
initial: 0.1 + 0.4 * cos(pi * x) * cos(pi * y / 0.8) + 0.2 * cos(2 * pi * x)
boundary: {}
time: {end: 0.05, tolerance: 0.001, mesh: prisms, coupling: marching}
order: {space: 1, time: 2}
method: {scheme: avs, norm: balanced, flux: raviart-thomas, system: condensed}
refinement: {strategy: uniform, levels: 0, fraction: 0.5}
output:
  directory: format-1-study
  times: [0.02, 0.05]
  probes:
  - [0.13, 0.21]
  - [0.5, 0.4]
  - [1.0, 0.8]
  - [0.77, 0.05]
  checkpoint_seconds: 120.0
solver:
  linear: auto
  petsc: {}
