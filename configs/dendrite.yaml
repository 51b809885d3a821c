# A thermal dendrite grows into an undercooled melt, in the model of Karma and Rappel.
# Its tip reaches the speed of solvability theory: speed * capillary / heat = 0.0469.
domain: {size: [168, 168], cells: [28, 28]}   # a quarter of the crystal
parameters:
  undercooling: 0.65
  heat: 1                                    # the thermal diffusivity
  coupling: heat / 0.6267                    # with this, the interface has no kinetic undercooling
  capillary: 0.8839 / coupling
  a: 1 + 0.05 * cos(4 * angle(phi))          # the anisotropy
model:
  free_energy: -phi^2 / 2 + phi^4 / 4 + coupling * U * phi * (1 - 2 * phi^2 / 3 + phi^4 / 5)
fields:
  phi:
    L: 1 / a^2
    lambda: a^2
    initial: tanh((6 - hypot(x, y)) / sqrt(2))
  U:
    diffusivity: heat
    source: rate(phi) / 2                    # the latent heat
    initial: -undercooling
time: {end: 1200, tolerance: 3e-4}
order: {space: 8}
output:
  measures:
    tip: {integral: (1 + phi) / 2, wall: bottom}
