# The mineral separator with air blowing through it, from left to right.
domain: {size: [L, H], cells: [52, 24]}
parameters: {L: 0.6604, H: 0.3048, A: 0.254, R: 0.1397, speed: 150}
model:
  D: 1
  lambda: 0.1
  # Flow between plates. It carries the deposit downstream.
  velocity: [4 * speed * y * (H - y) / H^2, 0]
initial: 0
boundary:
  all: {u: 0, q: 0}
  substrate: {where: y == 0 and A <= x <= A + R, u: 1, q: 0}
time: {end: 0.004}
order: {space: 2, time: 2}
output:
  times: [0.001, 0.002, 0.004]
