# A precipitate grows from a slightly supersaturated matrix. The box is a quarter of the body.
# The cells are fine where the interface will be, and widen into the diffusion field beyond.
domain:
  size: [400, 400]
  spacing: ["4 + max(x - 92, 0) / 3.7", "4 + max(y - 92, 0) / 3.7"]
model: {D: 1, lambda: 2}
initial: 0.05 + 0.95 * tanh((15 - hypot(x, y)) / 2)
time: {end: 20000}
order: {space: 4}
output:
  measures:
    radius_of_drop: {integral: u > 0, wall: bottom}
