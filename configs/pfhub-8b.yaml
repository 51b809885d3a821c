# PFHub benchmark 8b: 25 nuclei at once. The solid fraction has Avrami's exponent 2.
domain: {size: [500, 500], cells: [66, 66], periodic: [x, y]}
parameters: {drive: 1 / (3 * sqrt(2))}
model:
  free_energy: phi^2 * (1 - phi)^2 - drive * phi^3 * (10 - 15 * phi + 6 * phi^2)
fields:
  phi:
    L: 1
    lambda: 1
    initial: 0
    nuclei:
      count: 25
      seed: 1
      becomes: min(1, phi + (1 - tanh((distance - 2.2) / sqrt(2))) / 2)
time: {end: 200}
order: {space: 8}
output:
  times: 5
  measures:
    solid: {mean: phi}
