# A battery particle of LiFePO4 fills at a constant current: galvanostatic discharge.
# The surface fills unevenly, and the voltage is whatever keeps the total current.
domain: {size: [1, 0.6], cells: [10, 6], coordinates: axisymmetric}   # half of a platelet
parameters:
  current: 0.1               # fillings in a unit of time
  vacant: 1 - u
  thermal: 0.0257            # kT / e, in volts
  reaction: sqrt(u * vacant) * sinh((mu - q) / 2)   # Butler-Volmer kinetics
solve_for:
  mu: {such_that: {integral: reaction, wall: surface}, equals: current * pi * 0.6, initial: -1}
model:
  D: u * vacant
  lambda: 0.02
  free_energy: u * log(u) + vacant * log(vacant) + 3 * u * vacant
initial: 0.02
boundary:
  surface: {where: x > 0.999 or y > 0.599, flux: reaction}
time:
  end: 1 / current
  stop: voltage < 3.35
order: {space: 3}
output:
  measures:
    filled: {mean: u}
    voltage: {value: 3.42 - thermal * mu}
