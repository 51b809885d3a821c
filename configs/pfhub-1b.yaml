# Spinodal decomposition between closed walls: benchmark 1b of NIST's PFHub.
# Level A of `make benchmark`: the RMS error of u is below 5e-3, and the energy within 1%.
domain: {size: [200, 200], cells: [14, 14]}
model:
  D: 5
  lambda: 2
  free_energy: 5 * (u - 0.3)^2 * (0.7 - u)^2     # wells at 0.3 and 0.7; the interface is 4.5 wide
initial: >
  0.5 + 0.01 * (cos(0.105 * x) * cos(0.11 * y) + (cos(0.13 * x) * cos(0.087 * y))^2
  + cos(0.025 * x - 0.15 * y) * cos(0.07 * x - 0.02 * y))
time: {end: 1000, tolerance: 1.8e-3}
solver: {tolerance: 2.5e-4}
order: {space: 8, time: 2}     # few cells of high degree are the cheapest way to an accuracy
method: {scheme: avs}
output:
  times: [1, 5, 10, 20, 50, 100, 200, 500, 1000]
