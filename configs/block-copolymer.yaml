# A diblock copolymer orders into lamellae, which do not coarsen (the Ohta-Kawasaki model).
domain: {size: [60, 60], cells: [20, 20], periodic: [x, y]}
parameters: {sigma: 0.08}    # how strongly the chains tie the two blocks together
model:
  free_energy: (u^2 - 1)^2 / 4 + sigma * u * phi
fields:
  u:
    D: 1
    lambda: 1
    initial: {mean: 0, noise: 0.2, seed: 4}     # with a mean of 0.3, discs form instead
  # A potential, with -laplacian(phi) = u less its mean. No wall holds it, so its own mean is zero.
  phi: {permittivity: sigma}
time: {end: 200, tolerance: 2e-3}
order: {space: 4}
output:
  times: [20, 50, 200]
