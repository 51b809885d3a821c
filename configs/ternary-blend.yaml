# Three polymers demix into three phases.
domain: {size: [28, 28], cells: [16, 16], periodic: [x, y]}
parameters:
  c: 1 - a - b               # the third fraction is not a field of its own
  chi: 3.5
model:
  # chavs finds the triangle in which all three logarithms are defined, and keeps a and b there.
  free_energy: a * log(a) + b * log(b) + c * log(c) + chi * (a * b + b * c + c * a)
fields:
  # D and lambda are symmetric matrices, given by rows. Each pair is given once.
  a:
    D: {a: a * (1 - a), b: -a * b}
    lambda: {a: 2, b: 1}     # the cross term is the gradient energy of c
    initial: {mean: 0.33, noise: 0.05, seed: 1}
  b:
    D: {b: b * (1 - b)}
    lambda: {b: 2}
    initial: {mean: 0.33, noise: 0.05, seed: 2}
time: {end: 600, tolerance: 1e-3}
order: {space: 4}
output:
  times: [100, 200, 600]
