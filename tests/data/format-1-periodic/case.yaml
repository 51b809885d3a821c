domain:
  size: [1.0, 0.8]
  cells: [3, 3]
  periodic: [x]
parameters: {}
model: {D: 0.7, lambda: 0.02, free_energy: (u^2 - 1)^2 / 4, source: 0}
initial: 0.5 * sin(2 * pi * x + 1) * cos(pi * y / 0.8)
boundary: {}
time: {end: 0.02, tolerance: 0.001, mesh: prisms, coupling: marching}
order: {space: 2, time: 2}
method: {scheme: avs, norm: balanced, flux: raviart-thomas, system: condensed}
refinement: {strategy: tracking, levels: 1, fraction: 0.5, tolerance: 0.03}
output:
  directory: format-1-periodic
  times: [0.02]
  probes:
  - [0.03, 0.2]
  - [0.6, 0.7]
  checkpoint_seconds: 120.0
solver:
  linear: auto
  petsc: {}
