# The paper's transient solution, on tetrahedra in space and time.
domain: {size: [1, 1], cells: [3, 3]}
model: {D: 1, lambda: 1}
exact: sin(pi * t) * sin(pi * x) * sin(pi * y)
time:
  end: 0.1
  mesh: simplices            # refinement is then local in time too
  slabs: 3                   # layers of the first mesh
order: {space: 2}
method: {norm: paper, flux: lagrange}
refinement:
  strategy: uniform          # or adaptive
  levels: 40
  max_unknowns: 100000
