# Rafting: under a load, the precipitates of a cubic alloy join into plates across it.
# They are larger and softer than the matrix. Reverse the load to turn the plates.
domain: {size: [96, 96], cells: [16, 16], periodic: [x, y]}
parameters: {stiff: 1 - 0.15 * u, load: 8}
model: {D: 1, lambda: 1}
elasticity:
  moduli: {C11: 250 * stiff, C12: 150 * stiff, C44: 100 * stiff}
  eigenstrain: {xx: 0.025 * u, yy: 0.025 * u}
  stress: {xx: load / 2, yy: -load / 2}
initial: {mean: -0.15, noise: 0.2, seed: 1, length: 4}
time: {end: 600}
order: {space: 8}
output: {times: 6}
