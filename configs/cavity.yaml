# Navier-Stokes flow in a cavity under a moving lid, at the Reynolds number 1000.
domain:
  size: [1, 1]
  spacing: ["0.02 + 0.25 * min(x, 1 - x)", "0.02 + 0.25 * min(y, 1 - y)"]
flow: {viscosity: 0.001, density: 1}
boundary:
  top: {velocity: [1, 0]}
order: {space: 5}
output:
  measures:
    least_x: {min: velocity_x, along: [[0.5, 0], [0.5, 1]]}
    most_y: {max: velocity_y, along: [[0, 0.5], [1, 0.5]]}
    least_y: {min: velocity_y, along: [[0, 0.5], [1, 0.5]]}
