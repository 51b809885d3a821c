"""PFHub 1b from the first slab to the last, beside the spectral solver's stepping.

python benchmarks/stepping.py LEVEL prints the seconds of each, taken in turn in one process.
"""

import json
import subprocess
import sys
import time

from chavs.runtime import process

REPEATS = 7
EVEN_STEPS = {"A": (96, 1, 1), "B": (128, 0.5, 0.5)}  # these meet the levels, but were not tuned


def measure(level):
    """chavs's slabs include both estimates and the history, but no frames and no files."""
    process.tune()
    import spectral
    from measure import ROOT
    from speed import EXAMPLES, SPECTRAL

    import chavs
    from chavs.commands.job import prepare
    from chavs.drivers.events import Progress
    from chavs.drivers.march.march import March
    from chavs.runtime.ranks import world

    def ours():
        problem = prepare(chavs.load(ROOT / f"configs/{EXAMPLES[level]}.yaml"), world())[0]
        march = March(problem, Progress(0, problem.grid, []), None)
        began = time.perf_counter()
        for _ in march.run():
            pass
        return time.perf_counter() - began

    def theirs(setting):
        return sum(seconds for *_, seconds in spectral.solve(*setting))

    return [[ours(), theirs(EVEN_STEPS[level]), theirs(SPECTRAL[level])] for _ in range(REPEATS)]


def main():
    import numpy as np
    from measure import publish

    rows = []
    for level in EVEN_STEPS:
        output = subprocess.check_output([sys.executable, __file__, level])
        ours, even, tuned = np.median(json.loads(output), axis=0)
        rows.append([level, *(f"{n:.2f}" for n in (ours, even, ours / even, tuned, ours / tuned))])
    header = ["Level", "chavs, seconds", "Spectral, even steps", "chavs over that"]
    publish("stepping", [*header, "Spectral, two lengths of step", "chavs over that"], rows)


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1])))
