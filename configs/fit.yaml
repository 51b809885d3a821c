# Estimate D and lambda from measurements: chavs fit, not chavs run.
# The data are synthetic: tools/make_examples.py made them with D = 0.8 and lambda = 2e-3, on a
# mesh four times as fine, and added noise of 1% of u's largest value.
domain: {size: [1], cells: [16]}
model:
  D: 1.6                     # first guesses, each off by a factor of two
  lambda: 1e-3
initial: 0.3 * cos(2 * pi * x) + 0.2 * cos(5 * pi * x)
time: {end: 0.05}
fit:
  data: fit-synthetic.csv    # columns time, x, u and sigma
  parameters: [D, lambda]
  bounds: {lambda: [1e-4, 1]}
