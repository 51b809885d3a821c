# Grain growth from a labelled image, in which each grain has a colour. This one is synthetic.
domain: {size: [160, 100], cells: [15, 9]}
model:
  free_energy: sum(eta^4 / 4 - eta^2 / 2) + 0.75 * (sum(eta^2)^2 - sum(eta^4)) + 1/4
fields:
  eta: {count: 14, L: 1, lambda: 2, initial: {grains: rolled-grains.png}}
time: {end: 150}
order: {space: 8}
output: {times: 6}
