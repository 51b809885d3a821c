# A polymer blend demixes: a Flory-Huggins energy, and a mobility that vanishes in pure phases.
domain: {size: [1, 1], cells: [20, 20], periodic: [x, y]}
parameters:
  chi: 3                     # the blend separates above 2; at 3, into u = 0.071 and 0.929
model:
  D: u * (1 - u)
  lambda: 1e-3
  # u is a volume fraction. chavs finds where the formula is defined, and keeps u there.
  free_energy: u * log(u) + (1 - u) * log(1 - u) + chi * u * (1 - u)
initial: {mean: 0.4, noise: 0.05, seed: 7}
time: {end: 0.15, tolerance: 2e-3}
output:
  times: [0.02, 0.03, 0.05, 0.1, 0.15]
