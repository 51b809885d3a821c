# A spherical precipitate grows, in the model of Kim, Kim and Suzuki (KKS).
# Its radius follows Zener's law, radius^2 = growth * diffusivity * t.
domain: {size: [600], cells: [300], coordinates: spherical}
parameters:
  diffusivity: 1
  h: eta^3 * (10 - 15 * eta + 6 * eta^2)
  # Two ideal solutions, which coexist at 0.119 and 0.881.
  fa: ca * log(ca) + (1 - ca) * log(1 - ca) + 2 * ca
  fb: cb * log(cb) + (1 - cb) * log(1 - cb) + 2 * (1 - cb)
  seed: (1 + tanh((20 - x) / 2)) / 2
solve_for:                   # the compositions of the phases, at every point
  ca: {such_that: (1 - h) * ca + h * cb, equals: c, initial: 0.2}
  cb: {such_that: "derivative(fa, ca)", equals: "derivative(fb, cb)", initial: 0.9}
model:
  free_energy: (1 - h) * fa + h * fb + 4 * eta^2 * (1 - eta)^2
fields:
  c:
    D: diffusivity * ((1 - h) * ca * (1 - ca) + h * cb * (1 - cb))   # Fick's law in each phase
    lambda: 0
    initial: 0.27 + 0.62 * seed
  eta: {L: 2, lambda: 8, initial: seed}
time: {end: 2e4, tolerance: 1e-4}
order: {space: 4}
output:
  measures:
    volume: {integral: h}
