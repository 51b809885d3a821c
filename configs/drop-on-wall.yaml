# A half-round drop spreads on a wall until it meets it at 60 degrees.
domain: {size: [2, 1], cells: [32, 16]}
parameters: {eps: 0.03, radius: 0.45}
model: {D: 1, lambda: eps^2}
initial: tanh((radius - hypot(x - 1, y)) / (sqrt(2) * eps))
boundary:
  bottom: {contact_angle: 60}    # measured inside the drop, which has the higher u
time: {end: 10}
output:
  times: [0.1, 0.3, 1, 3, 10]
