# A spherical electrode particle takes up lithium, which forms a rich shell around a poor core.
domain:
  size: [1]                  # the radius
  cells: [40]
  coordinates: spherical     # the centre needs no boundary entry
parameters:
  vacant: 1 - u              # a parameter may be any formula
  drive: 0.3 + 0.1 * t       # the electrode's potential, in units of kT, is ramped up
model:
  D: u * vacant
  lambda: 2e-3
  free_energy: u * log(u) + vacant * log(vacant) + 3 * u * vacant
initial: 0.04
boundary:
  right:
    # Butler-Volmer kinetics: what enters depends on u and on its chemical potential q.
    flux: 0.5 * sqrt(u * vacant) * sinh((drive - q) / 2)
time: {end: 8}
order: {space: 4}
output:
  times: 8
  probes: [[0], [1]]         # the centre and the surface
