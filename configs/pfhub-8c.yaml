# PFHub benchmark 8c: 100 nuclei at random times. The solid fraction has Avrami's exponent 3.
domain: {size: [1000, 1000], cells: [132, 132], periodic: [x, y]}
parameters: {drive: 1 / (3 * sqrt(2))}
model:
  free_energy: phi^2 * (1 - phi)^2 - drive * phi^3 * (10 - 15 * phi + 6 * phi^2)
fields:
  phi:
    L: 1
    lambda: 1
    initial: 0
    nuclei:
      count: 100
      during: [0, 600]
      seed: 1
      becomes: min(1, phi + (1 - tanh((distance - 2.2) / sqrt(2))) / 2)
time: {end: 600, tolerance: 1e-3}
order: {space: 8}
output:
  times: 5
  measures:
    solid: {mean: phi}
