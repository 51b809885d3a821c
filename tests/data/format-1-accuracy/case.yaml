domain:
  size: [1.0, 0.8]
  periodic: []
  shape: boxes
  coordinates: cartesian
parameters: {}
model: {D: 0.7, lambda: 0.008, free_energy: (u^2 - 1)^2 / 4, source: 0}
initial: 0.1 + 0.4 * cos(pi * x) * cos(pi * y / 0.8) + 0.2 * cos(2 * pi * x)
boundary: {}
time: {end: 0.02, mesh: prisms, coupling: marching}
accuracy: 0.02
order: {}
method: {scheme: avs, norm: balanced, flux: raviart-thomas, system: condensed}
refinement: {strategy: none, fraction: 0.5}
output:
  directory: format-1-accuracy
  times: [0.02]
  probes:
  - [0.13, 0.21]
  - [0.5, 0.4]
  - [1.0, 0.8]
  - [0.77, 0.05]
  checkpoint_seconds: 120.0
solver:
  linear: auto
  petsc: {}
