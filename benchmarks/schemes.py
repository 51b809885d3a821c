"""The default scheme beside Galerkin's on simplices, where the test norm matters most."""

import numpy as np
import pfhub
from measure import publish, run_chavs

from chavs import Result

DROP = "tanh((0.25 - hypot(x - 0.5, y - 0.5)) / sqrt(2e-3))"
BLOCK = "where(abs(x - 0.5) < 0.25 and abs(y - 0.5) < 0.15, 1, -1)"
RIPPLES = "0.1 + 0.2 * cos(3 * pi * x) * cos(2 * pi * y) + 0.1 * cos(5 * pi * x + y)"
# Changes to the example `quickstart`: the model, the initial field, the end, cells and degree.
CASES = {
    "A drop at rest": ({"D": 1, "lambda": 1e-3}, DROP, 100, 16, 3),
    "The drop, coarse": ({"D": 1, "lambda": 1e-3}, DROP, 100, 12, 2),
    "D = 1 - u^2, from a jump": ({"D": "1 - u^2", "lambda": 1e-3}, BLOCK, 0.05, 20, 3),
    "Spinodal, coarse": ({"D": 1, "lambda": 1e-3}, RIPPLES, 0.05, 12, 2),
}
PROBES = {"output": {"times": 4, "probes": (pfhub.POINTS[:900] / pfhub.SIDE).round(6).tolist()}}
REPEATS = 3


def main():
    """The error is the worst RMS against a run of degree 5 on 20 by 20 cells."""
    rows = []
    for index, (name, (model, initial, end, cells, degree)) in enumerate(CASES.items()):
        case = PROBES | {"model": model, "initial": initial, "time": {"end": end}}
        fine = {"domain.cells": [20, 20], "order.space": 5, "time.tolerance": 1e-4}
        reference = Result(run_chavs("quickstart", f"schemes-{index}", case | fine)[1])
        case |= {"domain.cells": [cells, cells], "order.space": degree, "domain.shape": "simplices"}
        seconds, results = {"avs": [], "galerkin": []}, {}
        for scheme in list(seconds) * REPEATS:
            settings = case | {"method.scheme": scheme}
            cost, folder = run_chavs("quickstart", f"schemes-{index}-{scheme}", settings)
            seconds[scheme].append(cost.seconds)
            results[scheme] = Result(folder)
        gaps = [(r.probes["u"] - reference.probes["u"]).reshape(4, -1) for r in results.values()]
        errors = [np.sqrt(np.mean(gap**2, axis=1)).max() for gap in gaps]
        times = [np.median(own) for own in seconds.values()]
        energy = results["avs"].history["free_energy"]
        rows.append(
            [
                name,
                " and ".join(str(r.summary["slabs"]) for r in results.values()),
                f"{errors[0]:.1e}",
                f"{errors[0] / errors[1]:.2f}",
                f"{times[0]:.1f}",
                f"{times[0] / times[1]:.2f}",
                f"{np.max(np.diff(energy) / energy[1:]):.0e}",
            ]
        )
    header = ["Case", "Slabs", "Error", "Over Galerkin's", "Seconds", "Over Galerkin's"]
    publish("schemes", [*header, "Largest rise of the energy"], rows)
