# Drops nucleate from thermal fluctuations alone, in a mixture outside its spinodal.
domain: {size: [64, 64], cells: [9, 9], periodic: [x, y]}
model: {D: 1, lambda: 1}
initial: -0.62    # the spinodal begins at -0.577
fluctuations: {kT: 0.05, length: 4, interval: 2, seed: 1}
time: {end: 800, tolerance: 5e-3}
order: {space: 8}
output: {times: 8}
