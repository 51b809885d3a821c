# A spherical electrode particle is filled at a constant current, until its voltage is cut off.
domain: {size: [1], cells: [40], coordinates: spherical}
parameters:
  current: 0.1               # fillings in a unit of time
  vacant: 1 - u
  thermal: 0.0257            # kT / e, in volts
  # Butler-Volmer kinetics, solved for the overpotential that drives the current.
  overpotential: 2 * asinh(current / (3 * sqrt(u * vacant)))
model:
  D: u * vacant
  lambda: 2e-3
  free_energy: u * log(u) + vacant * log(vacant) + 3 * u * vacant
initial: 0.01
boundary:
  right: {flux: current / 3}
time:
  end: 1 / current
  stop: voltage < 3.3
  tolerance: 1e-4
order: {space: 4}
output:
  measures:
    filled: {mean: u}
    voltage: {value: 3.42 - thermal * (q + overpotential), at: [1]}
