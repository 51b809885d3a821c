# A regular solution at one composition and temperature. A sweep over both maps where it separates:
#   chavs sweep phase-diagram.yaml --over parameters.c=0.1,0.3,0.5 --over parameters.T=0.6,0.8,1.1
#   chavs plot results/phase-diagram-sweep spread --map
domain: {size: [2], cells: [16]}
parameters: {c: 0.5, T: 0.8}   # the critical point is at c = 0.5 and T = 1
model:
  D: 1
  lambda: 1e-2
  free_energy: T * (u * log(u) + (1 - u) * log(1 - u)) + 2 * u * (1 - u)
initial: c + 0.01 * cos(pi * x / 2) + 0.01 * cos(pi * x)
time: {end: 20}
output:
  times: 1
  morphology: false
  measures: {spread: {mean: abs(u - c)}}
  labels: {c: Mean composition, T: Reduced temperature, spread: Mean deviation from it}
