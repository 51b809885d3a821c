# Charged phases separate between electrodes: benchmark 6a of NIST's PFHub.
domain: {size: [100, 100], cells: [20, 20]}
parameters:
  chemical: 5 * (c - 0.3)^2 * (0.7 - c)^2
  charge: 0.09 * c
model:
  free_energy: chemical + charge * phi
fields:
  c:
    D: 5
    lambda: 2
    initial: >
      0.5 + 0.04 * (cos(0.2 * x) * cos(0.11 * y) + (cos(0.13 * x) * cos(0.087 * y))^2
      + cos(0.025 * x - 0.15 * y) * cos(0.07 * x - 0.02 * y))
  phi: {permittivity: 90}
boundary:
  left: {phi: 0}
  right: {phi: sin(y / 7)}
time: {end: 400}
order: {space: 5}
output:
  times: [5, 10, 20, 50, 100, 200, 400]
  measures:
    energy: {integral: chemical + grad_norm(c)^2 + charge * phi / 2}   # as PFHub counts it
