# Spinodal decomposition in a cube.
domain: {size: [1, 1, 1], cells: [10, 10, 10]}   # each cube is split into six tetrahedra
model: {D: 1, lambda: 3e-3}
initial: {mean: 0, noise: 0.1, seed: 1}
time: {end: 0.15, tolerance: 3e-3}
order: {space: 2, time: 2}
# On larger meshes chavs turns from MUMPS to multigrid by itself; see solver.linear.
output:
  times: [0.03, 0.06, 0.1, 0.15]
