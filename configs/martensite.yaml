# Two variants of martensite grow from noise, and form twins that cancel each other's strain.
domain: {size: [64, 64], cells: [14, 14], periodic: [x, y]}
parameters: {both: a^2 + b^2, shear: 0.08 * (a^2 - b^2)}
model:
  free_energy: 0.1 * both - 1.6 * (a^3 + b^3) / 3 + 0.35 * both^2
fields:
  a: {L: 1, lambda: 0.5, initial: {mean: 0.3, noise: 0.3, seed: 1, length: 4}}
  b: {L: 1, lambda: 0.5, initial: {mean: 0.3, noise: 0.3, seed: 1, length: 4}}
elasticity:
  moduli: {E: 40, nu: 0.3}
  eigenstrain: {xx: shear, yy: -shear}
  strain: {xx: 0, yy: 0, xy: 0}          # the grain is clamped by its neighbours
time: {end: 200}
order: {space: 8}
output:
  times: [5, 10, 20, 50, 100, 200]
  derived: {variant: a - b}
  measures: {martensite: {mean: both}}
