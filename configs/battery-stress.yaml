# An electrode particle swells as it takes up lithium, and its shell pulls its core into tension.
domain: {size: [1], cells: [40], coordinates: spherical}
parameters: {vacant: 1 - u, R: 0.5 * sqrt(u * vacant) * sinh((mu - q) / 2)}
solve_for:
  mu: {such_that: {mean: R, wall: right}, equals: 0.03, initial: -0.3}    # a constant current
model:
  D: u * vacant
  lambda: 2e-3
  free_energy: u * log(u) + vacant * log(vacant) + 3 * u * vacant
elasticity:
  moduli: {E: 1000 * (1 - 0.1 * u), nu: 0.3}     # in units of kT for each site
  eigenstrain: 0.02 * u                          # 6% in volume
initial: 0.04
boundary:
  right: {flux: R}
time: {end: 10}
order: {space: 4}
output:
  times: 5
  measures:
    core_tension: {value: stress_xx, at: [0]}
    surface_hoop_stress: {value: stress_zz, at: [1]}
