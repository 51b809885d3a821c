# A spherical particle of LiFePO4 is cycled three times between two voltages, with a rest.
domain: {size: [1], coordinates: spherical}
parameters:
  current: 0.1               # fillings in a unit of time
  vacant: 1 - u
  reaction: sqrt(u * vacant) * sinh((mu - q) / 2)   # Butler-Volmer kinetics
solve_for:
  mu: {such_that: {mean: reaction, wall: right}, equals: current / 3, initial: -1}
model:
  D: u * vacant
  lambda: 0.02
  free_energy: u * log(u) + vacant * log(vacant) + 3 * u * vacant
initial: 0.02
boundary: {right: {flux: reaction}}
stages:
  - {until: voltage < 3.37}
  - {set: {current: 0}, duration: 2}
  - {set: {current: -current}, until: voltage > 3.47}
time: {end: 70, cycles: 3}
accuracy: 1e-3
output:
  times: 35
  measures:
    filled: {mean: u}
    voltage: {value: 3.42 - 0.0257 * mu}
  labels: {voltage: Voltage (V), filled: Filled fraction, error_voltage: Error of the voltage (V)}
