# A dilute alloy solidifies, with Karma's anti-trapping current.
# The solid then takes the share k of the solute, although the interface is wide.
domain: {size: [72, 72], cells: [13, 13]}
parameters:
  k: 0.15                                    # the partition coefficient
  supersaturation: 0.55
  liquid: 2                                  # the solute's diffusivity there; the solid has none
  coupling: liquid / 0.6267
  a: 1 + 0.02 * cos(4 * angle(phi))
  seed: tanh((6 - hypot(x, y)) / sqrt(2))
  rejected: (1 + (1 - k) * U) * rate(phi) / 2
  anti_trapping: rejected / sqrt(2)
  c: (1 + (1 - k) * U) * (1 + k - (1 - k) * phi) / 2   # over that of the liquidus
model:
  free_energy: -phi^2 / 2 + phi^4 / 4 + coupling * U * phi * (1 - 2 * phi^2 / 3 + phi^4 / 5)
fields:
  phi:
    L: 1 / a^2
    lambda: a^2
    initial: seed
  U:                                         # the supersaturation, a chemical potential
    capacity: (1 + k - (1 - k) * phi) / 2
    diffusivity: liquid * (1 - phi) / 2
    drift: [-anti_trapping * normal_x(phi), -anti_trapping * normal_y(phi)]
    source: rejected
    initial: -supersaturation * (1 - seed) / 2
time: {end: 200, tolerance: 2e-4}
order: {space: 8}
output:
  measures:
    solute: {mean: c}
    solid: {value: c, at: [30, 0]}
    tip: {integral: (1 + phi) / 2, wall: bottom}
