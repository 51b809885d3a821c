# Ostwald ripening of four kinds of precipitate: benchmark 2b of NIST's PFHub.
domain: {size: [200, 200], cells: [40, 40]}
parameters:
  # How far the precipitate has formed, from 0 to 1.
  formed: >
    eta1^3 * (10 - 15 * eta1 + 6 * eta1^2) + eta2^3 * (10 - 15 * eta2 + 6 * eta2^2)
    + eta3^3 * (10 - 15 * eta3 + 6 * eta3^2) + eta4^3 * (10 - 15 * eta4 + 6 * eta4^2)
  barriers: (eta1 - eta1^2)^2 + (eta2 - eta2^2)^2 + (eta3 - eta3^2)^2 + (eta4 - eta4^2)^2
  # Over all ordered pairs of kinds, which must not share a place.
  pairs: 2 * (eta1^2 * (eta2^2 + eta3^2 + eta4^2) + eta2^2 * (eta3^2 + eta4^2) + eta3^2 * eta4^2)
model:
  free_energy: 2 * (c - 0.3)^2 * (1 - formed) + 2 * (c - 0.7)^2 * formed + barriers + 5 * pairs
fields:
  c:                         # D makes a field conserved
    D: 5
    lambda: 3
    initial: >
      0.5 + 0.05 * (cos(0.105 * x) * cos(0.11 * y) + (cos(0.13 * x) * cos(0.087 * y))^2
      + cos(0.025 * x - 0.15 * y) * cos(0.07 * x - 0.02 * y))
  eta1:                      # and L makes it an Allen-Cahn field
    L: 5
    lambda: 3
    initial: >
      0.1 * (cos(0.01 * x - 4) * cos(0.017 * y) + cos(0.12 * x) * cos(0.12 * y)
      + 1.5 * (cos(0.047 * x + 0.0415 * y) * cos(0.032 * x - 0.005 * y))^2)^2
  eta2:
    L: 5
    lambda: 3
    initial: >
      0.1 * (cos(0.02 * x - 4) * cos(0.027 * y) + cos(0.13 * x) * cos(0.13 * y)
      + 1.5 * (cos(0.048 * x + 0.0425 * y) * cos(0.033 * x - 0.006 * y))^2)^2
  eta3:
    L: 5
    lambda: 3
    initial: >
      0.1 * (cos(0.03 * x - 4) * cos(0.037 * y) + cos(0.14 * x) * cos(0.14 * y)
      + 1.5 * (cos(0.049 * x + 0.0435 * y) * cos(0.034 * x - 0.007 * y))^2)^2
  eta4:
    L: 5
    lambda: 3
    initial: >
      0.1 * (cos(0.04 * x - 4) * cos(0.047 * y) + cos(0.15 * x) * cos(0.15 * y)
      + 1.5 * (cos(0.05 * x + 0.0445 * y) * cos(0.035 * x - 0.008 * y))^2)^2
time: {end: 100, tolerance: 2e-3}
order: {space: 5}
output:
  times: [1, 10, 100]
