# Two small drops merge in a box twenty diameters wide, on a mesh that follows them.
domain: {size: [2, 2], cells: [8, 8]}            # far too coarse: tracking refines it
parameters: {radius: 0.05, eps: 0.008}
model: {D: 1, lambda: eps^2}
initial: >
  tanh((radius - min(hypot(x - 0.945, y - 1), hypot(x - 1.055, y - 1))) / (sqrt(2) * eps))
time: {end: 0.005, tolerance: 1e-4}              # an RMS over the whole box, which is mostly still
refinement:
  strategy: tracking
  tolerance: 0.03            # the bound on estimate_space
output:
  times: [0.0002, 0.001, 0.002, 0.005]
