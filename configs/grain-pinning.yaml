# Zener pinning: inert particles stop grain growth. With `pinning: 0` the grains grow on.
domain: {size: [120, 120], cells: [12, 12], periodic: [x, y]}
parameters: {pinning: 1}
model:
  free_energy: >
    sum(eta^4 / 4 - eta^2 / 2) + 0.75 * (sum(eta^2)^2 - sum(eta^4)) + 1/4
    + pinning * particles^2 * sum(eta^2)
fields:
  eta: {count: 12, L: 1, lambda: 2, initial: {grains: 70, seed: 1}}
  particles:    # a field that all but stands still
    L: 1e-9
    lambda: 0
    initial: 0
    nuclei: {count: 110, becomes: "max(particles, (1 - tanh(distance - 3)) / 2)"}
time: {end: 900}
order: {space: 8}
output: {times: 6, morphology: true}
