domain:
  size: [1.0, 0.8]
  cells: [2, 2]
  periodic: []
parameters: {}
model: {D: 0.7, lambda: 0.02, free_energy: (u^2 - 1)^2 / 4, source: 0}
initial: 0.1 + 0.4 * cos(pi * x) * cos(pi * y / 0.8)
boundary:
  left: {u: 0.1}
time: {end: 0.02, tolerance: 0.001, mesh: prisms, coupling: marching}
order: {space: 2, time: 2}
method: {scheme: avs, norm: balanced, flux: raviart-thomas, system: condensed}
refinement: {strategy: tracking, levels: 1, fraction: 0.5, tolerance: 0.03}
output:
  directory: format-1
  times: 1
  probes:
  - [0.13, 0.21]
  - [0.9, 0.7]
  checkpoint_seconds: 120.0
solver:
  linear: auto
  petsc: {}
