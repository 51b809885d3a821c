# Spinodal decomposition in three dimensions, with the material of PFHub's benchmark 1.
domain: {size: [100, 100, 100], cells: [8, 8, 8]}     # a cell of degree 8 spans three interfaces
model: {D: 5, lambda: 2, free_energy: 5 * (u - 0.3)^2 * (0.7 - u)^2}
parameters:
  plane: >
    cos(0.105 * x) * cos(0.11 * y) + (cos(0.13 * x) * cos(0.087 * y))^2
    + cos(0.025 * x - 0.15 * y) * cos(0.07 * x - 0.02 * y)
initial: 0.5 + 0.01 * (plane * cos(0.12 * z) + cos(0.09 * x + 0.14 * z) * cos(0.17 * y - 0.06 * z))
time: {end: 100, tolerance: 2e-3}
order: {space: 8}
output: {times: 4}
