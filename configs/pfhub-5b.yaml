# PFHub benchmark 5b: Stokes flow round an ellipse in a channel.
domain: {mesh: ellipse.msh}
flow: {viscosity: 1, force: [0, -0.1]}
boundary:
  left: {velocity: [0.009 - 0.001 * (y - 3)^2, 0]}
  right: {pressure: 0.1 * (6 - y)}
order: {space: 3}
output:
  measures:
    inlet: {mean: pressure - 0.1 * (6 - y), wall: left}
    above: {integral: velocity_x, along: [[7, 4], [7, 6]]}
    below: {integral: velocity_x, along: [[7, 0], [7, 1]]}
    fastest: {max: "hypot(velocity_x, velocity_y)"}
