# Schaefer and Turek's benchmark 2D-1: drag and lift of a cylinder in a channel.
domain: {mesh: cylinder.msh}
flow: {viscosity: 0.001, density: 1}
boundary:
  left: {velocity: [1.2 * y * (0.41 - y) / 0.41^2, 0]}
  right: {pressure: 0}
  cylinder: {where: "hypot(x - 0.2, y - 0.2) < 0.06", velocity: [0, 0]}
order: {space: 3}
output:
  measures:
    drag: {integral: traction_x / 0.002, wall: cylinder}
    lift: {integral: traction_y / 0.002, wall: cylinder}
    front: {value: pressure, at: [0.15, 0.2]}
    back: {value: pressure, at: [0.25, 0.2]}
