# The paper's stationary front, refined from two triangles.
domain: {size: [1, 1], cells: [1, 1]}
parameters: {width: sqrt(2 / 320)}
model: {D: 1, lambda: 1 / 320}
# The source and the wall values follow from this. The last factor has exp(10 x), as printed.
exact: >
  x * y * tanh((x - 0.5 * y - 0.25) / width)
  * (x + (exp(50 * x) - 1) / (1 - exp(50))) * (y + (exp(10 * x) - 1) / (1 - exp(10)))
order: {space: 2}
method:
  norm: paper
  system: condensed          # mixed solves the saddle point system itself, for the same answer
refinement:
  strategy: adaptive         # or uniform
  fraction: 0.5              # mark the cells that hold half the squared estimate
  levels: 40
  max_unknowns: 270000
