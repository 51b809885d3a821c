# Spinodal decomposition in a periodic box: benchmark 1a of NIST's PFHub.
domain:
  size: [200, 200]
  cells: [28, 28]
  periodic: [x, y]           # no walls are left
model:
  D: 5
  lambda: 2
  free_energy: 5 * (u - 0.3)^2 * (0.7 - u)^2     # wells at 0.3 and 0.7; the interface is 4.5 wide
initial: >
  0.5 + 0.01 * (cos(0.105 * x) * cos(0.11 * y) + (cos(0.13 * x) * cos(0.087 * y))^2
  + cos(0.025 * x - 0.15 * y) * cos(0.07 * x - 0.02 * y))
time: {end: 200, tolerance: 1e-3}
order: {space: 6, time: 2}
output:
  times: [20, 50, 100, 200]
