# PFHub benchmark 8a: one nucleus near its critical radius, 5. Try the radii 4.95 and 5 too.
domain: {size: [100, 100], cells: [20, 20], periodic: [x, y]}
parameters: {radius: 5.05, drive: sqrt(2) / 30}
model:
  free_energy: phi^2 * (1 - phi)^2 - drive * phi^3 * (10 - 15 * phi + 6 * phi^2)
fields:
  phi:
    L: 1
    lambda: 1
    initial: 0
    nuclei: {count: 1, becomes: (1 - tanh((distance - radius) / sqrt(2))) / 2}
time: {end: 100, tolerance: 2e-6}
order: {space: 8}
output:
  measures:
    solid: {mean: phi}
