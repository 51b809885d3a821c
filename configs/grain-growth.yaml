# Grain growth: 1,000 grains coarsen to 200, with Fan and Chen's free energy.
domain: {size: [420, 420], cells: [36, 36], periodic: [x, y]}
model:
  free_energy: sum(eta^4 / 4 - eta^2 / 2) + 0.75 * (sum(eta^2)^2 - sum(eta^4)) + 1/4
fields:
  eta: {count: 14, L: 1, lambda: 2, initial: {grains: 1000, seed: 1}}
time: {end: 400}
order: {space: 8}
output:
  times: 10
