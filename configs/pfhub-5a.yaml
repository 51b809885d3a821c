# PFHub benchmark 5a: Stokes flow along a channel, under gravity.
domain: {size: [30, 6], cells: [10, 2]}
flow: {viscosity: 1, force: [0, -0.1]}
boundary:
  left: {velocity: [0.009 - 0.001 * (y - 3)^2, 0]}
  right: {pressure: 0.1 * (6 - y)}
order: {space: 2}
output:
  probes: [[0, 3], [7, 1], [7, 5], [30, 3]]
