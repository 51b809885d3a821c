# The mineral separator, with air that enters and leaves through openings.
# Its size, substrate and walls are the paper's. The figures under `parameters` are assumed.
domain: {size: [0.6604, 0.3048], cells: [52, 24]}    # metres
parameters:
  speed: 0.3       # m/s, in the middle of the inlet. With 0, the air is still
  energy: 1e-3     # J/m^3, so that the paper's 0.004 units of time take 4 s
  eddy: 5e-4       # Pa s: the viscosity, with that of eddies
  opening: 0.1016  # m
model:
  free_energy: energy * (u^2 - 1)^2 / 4
  lambda: 0.1 * energy
  D: 1
flow: {viscosity: eddy, density: 1.2}
initial: 0
boundary:
  all: {u: 0, q: 0}
  substrate: {where: y == 0 and 0.254 <= x <= 0.3937, u: 1, q: 0}
  inlet:
    where: x == 0 and y < opening
    velocity: [4 * speed * y * (opening - y) / opening^2, 0]
    u: 0
    q: 0
  outlet: {where: x == 0.6604 and y > 0.3048 - opening, pressure: 0, u: 0, q: 0}
time: {end: 4}
order: {space: 2}
output:
  times: [1, 2, 4]
  measures:
    deposit: {integral: u * (0.254 <= x <= 0.3937)}    # above the substrate
