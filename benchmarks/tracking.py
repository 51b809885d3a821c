"""Two drops that merge: a tracking mesh against uniform ones."""

import numpy as np
import pfhub
from measure import publish, run_chavs

from chavs import Result

UNIFORM = 128  # cells a side
PROBES = {"output.probes": (0.85 + 0.3 * pfhub.POINTS[:900] / pfhub.SIDE).round(6).tolist()}


def main():
    finest = {"refinement": {"strategy": "tracking", "tolerance": 0.002}, "order.space": 5}
    reference = Result(
        run_chavs("merging-drops", "drops-reference", PROBES | finest | {"time.tolerance": 1e-5})[1]
    )
    runs = {"tracking": {}}
    for shape in ("simplices", "boxes"):
        uniform = {"domain.cells": [UNIFORM] * 2, "domain.shape": shape, "refinement": None}
        runs[f"{UNIFORM} by {UNIFORM} {shape}"] = uniform
    rows = []
    for name, settings in runs.items():
        cost, folder = run_chavs(
            "merging-drops", f"drops-{name.replace(' ', '-')}", PROBES | settings
        )
        result = Result(folder)
        gaps = (result.probes["u"] - reference.probes["u"]).reshape(-1, 900)
        error = np.sqrt(np.mean(gaps**2, axis=1)).max()
        rows.append(
            [
                name,
                f"{result.history['unknowns'].max():,.0f}",
                f"{cost.seconds:.0f}",
                f"{error:.1e}",
            ]
        )
        print(*rows[-1], sep="  ", flush=True)
    publish("tracking", ["Mesh", "Most unknowns", "Seconds", "Worst RMS of u near the drops"], rows)
