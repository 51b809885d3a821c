# Fe-Cr separates into two bcc phases at 500 °C, and coarsens. The case is in SI units.
# It needs pycalphad: pip install pycalphad.
domain: {size: [24e-9, 24e-9], cells: [16, 16], periodic: [x, y]}
parameters:
  T: 773
  molar_volume: 7.1e-6
  G: {database: fe-cr.tdb, phase: BCC_A2, fractions: {CR: u, FE: 1 - u}, temperature: T}
model:
  free_energy: G / molar_volume
  lambda: 8.1e-16 / molar_volume
  D: 2.3e-26 * molar_volume
initial: {mean: 0.47, noise: 0.02}
time: {end: 3600 * 100, tolerance: 5e-4}
order: {space: 8}
output:
  times: {log: 16, from: 3600}
  labels: {u: Cr fraction, interface_area: Interface length, time: Time}
  units: {length: [nm, 1e-9], time: [h, 3600]}
