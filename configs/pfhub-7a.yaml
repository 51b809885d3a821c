# A convergence study of the Allen-Cahn equation: benchmark 7a of NIST's PFHub.
domain: {size: [1, 0.5], cells: [32, 16], periodic: [x]}
parameters:
  kappa: 4e-4
  height: 1 / 4 + 0.0075 * t * sin(8 * pi * x) + 0.03 * sin(22 * pi * x + 0.0625 * pi * t)
model:
  free_energy: eta^2 * (1 - eta)^2
fields:
  eta:
    L: 1
    lambda: kappa
    # The source, the initial field and the values on the top and the bottom follow from this.
    exact: (1 - tanh((y - height) / sqrt(2 * kappa))) / 2
time: {end: 8, slabs: 4}
order: {space: 2, time: 2}
refinement: {strategy: uniform, levels: 2}    # halves the cells and the slabs
output:
  times: 2
