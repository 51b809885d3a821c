# Mineral builds up on the treated part of a separator's floor.
domain:
  size: [0.6604, 0.3048]     # metres
  cells: [52, 24]            # puts vertices on both ends of the substrate
parameters:
  A: 0.254                   # from the left wall to the substrate
  R: 0.1397                  # the substrate's width
model: {D: 1, lambda: 0.1}
initial: 0
boundary:
  # history.csv tells what passes each wall that has a name.
  left: {u: 0, q: 0}
  right: {u: 0, q: 0}
  top: {u: 0, q: 0}
  bottom: {u: 0, q: 0}
  # A later entry wins. The name is ours, so `where` says which facets it means.
  substrate: {where: y == 0 and A <= x <= A + R, u: 1, q: 0}
time: {end: 0.004}
order: {space: 2, time: 2}
output:
  times: [0.001, 0.002, 0.004]
  probes: [[A + R / 2, 0.02], [A + R / 2, 0.1]]
