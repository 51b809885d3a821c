domain:
  mesh: apart.msh
  periodic: []
  shape: auto
  coordinates: cartesian
parameters: {}
model: {D: 0.7, lambda: 0.1, free_energy: (u^2 - 1)^2 / 4, source: 0}
initial: 0.5 * cos(2 * x + y)
boundary:
  floor: {flux: 1}
time: {end: 0.02, mesh: prisms, coupling: marching}
order: {space: 2, time: 2}
method: {scheme: avs, norm: balanced, flux: raviart-thomas, system: condensed}
refinement: {strategy: tracking, levels: 1, fraction: 0.5, tolerance: 0.03}
output:
  directory: format-2
  times: [0.02]
  measures: {}
  morphology: true
  probes:
  - [0.3, 0.1]
  - [2.6, 0.7]
  checkpoint_seconds: 120.0
solver:
  linear: auto
  petsc: {}
