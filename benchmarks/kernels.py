"""The compiled kernels beside what the machine can do, and what a cold cache costs."""

import tempfile
import timeit

import matplotlib
import numpy as np
from measure import publish, run_chavs

from chavs import Result
from chavs.boxes.line import Line
from chavs.boxes.table import table
from chavs.kernels.sums import combine

CELLS, DEGREE = 16, 8  # those of the large cube


def _least(job):
    return min(timeit.repeat(job, number=1, repeat=30))


def _table_rows(dtype):
    """The peak is that of the BLAS, on a large product of matrices."""
    square = np.ones((1024, 1024), dtype)
    peak = 2 * len(square) ** 3 / _least(lambda: square @ square) / 1e9
    line = Line(CELLS, DEGREE, False, (False, False), False)
    passage = table(line.points, line.modes)
    planes = np.ones((4, len(line.modes), len(line.modes)), dtype)
    operations = 2 * passage.packed(planes.dtype).multiplications * planes.size / len(line.modes)
    for axis, name in ((-2, "across"), (-1, "along")):
        speed = operations / _least(lambda axis=axis: passage.along(planes, axis)) / 1e9
        yield f"Modes to points, {name} the memory, {planes.dtype}", speed, peak, "GFlop/s"


def _sum_row():
    """The peak is that of copying arrays which do not fit the cache."""
    arrays = np.ones((5, 1, 2**23))
    peak = 2 * arrays[0].nbytes / _least(lambda: np.copyto(arrays[0], arrays[1])) / 1e9
    terms = [(array, 0.5, None) for array in arrays[1:]]
    speed = arrays.nbytes / _least(lambda: combine(terms, arrays[0])) / 1e9
    return "A sum of four arrays", speed, peak, "GB/s"


def peak():
    rows = [
        [name, f"{speed:.0f} {unit}", f"{most:.0f} {unit}", f"{speed / most:.0%}"]
        for name, speed, most, unit in (*_table_rows("f"), *_table_rows("d"), _sum_row())
    ]
    publish("peak", ["Kernel", "Speed", "The machine's", "Share"], rows)


def cold():
    """Medians of five runs of pfhub-1b, taken in turn."""
    seconds = {"Warm cache": [], "Cold cache": [], "NumPy alone": []}
    used = {}
    for _ in range(5):
        with tempfile.TemporaryDirectory() as empty:
            # Matplotlib has a cache there too, which is not the one to be measured.
            unlike = {"XDG_CACHE_HOME": empty, "MPLCONFIGDIR": matplotlib.get_cachedir()}
            for name, variables in zip(seconds, ({}, unlike, {"CHAVS_KERNELS": "numpy"})):  # noqa: B905
                cost, folder = run_chavs("pfhub-1b", "cold", variables=variables)
                seconds[name].append(cost.seconds)
                used[name] = Result(folder).summary["kernels"]
    rows = [[name, f"{np.median(values):.2f}", used[name]] for name, values in seconds.items()]
    publish("cold", ["", "Seconds", "Kernels"], rows)
