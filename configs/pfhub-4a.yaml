# PFHub benchmark 4a: a misfitting precipitate in a cubic matrix takes its shape of equilibrium.
# This is a quarter of the 400 x 400 body, so its energies are a quarter of the benchmark's.
domain:
  size: [200, 200]
  spacing: ["4.5 + max(x - 31, 0)", "4.5 + max(y - 31, 0)"]
parameters:
  misfit: 0.005 * u^3 * (6 * u^2 - 15 * u + 10)
model:
  D: 5
  lambda: 0.29
  free_energy: >
    0.1 * u^2 * (8.072789087 - 81.24549382 * u + 408.0297321 * u^2 - 1244.129167 * u^3
    + 2444.046270 * u^4 - 3120.635139 * u^5 + 2506.663551 * u^6 - 1151.003178 * u^7
    + 230.2006355 * u^8)
elasticity:
  moduli: {C11: 250, C12: 150, C44: 100}
  eigenstrain: {xx: misfit, yy: misfit}
initial: 0.0065 + 0.9935 * (1 - tanh((hypot(x, y) - 20) / 2)) / 2
boundary:
  left: {slip: true}          # the planes of symmetry; the outer walls are free
  bottom: {slip: true}
time: {end: 1e5, tolerance: 1e-4}
order: {space: 6}
output:
  times: {log: 6, from: 10}
  measures:
    along_axis: {integral: u > 0.5, along: [[0, 0], [40, 0]]}
    along_diagonal: {integral: u > 0.5, along: [[0, 0], [30, 30]]}
