# A thin film demixes in layers, because its substrate prefers one component.
domain: {size: [1.2, 0.6], cells: [24, 12], periodic: [x]}
model: {D: 1, lambda: 5e-4}
initial: {mean: 0, noise: 0.02, seed: 3}
boundary:
  bottom:
    wall_energy: -0.01 * u + 0.002 * u^2    # per area; it is lowest where u is high
time: {end: 0.08}
order: {space: 4}
output:
  times: [0.005, 0.01, 0.02, 0.04, 0.08]
