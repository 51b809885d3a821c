"""The cost of a flow: its iterations as the mesh grows, and Hysing's bubble."""

from measure import publish, run_chavs

from chavs import Result

DROP = {
    "parameters.eps": 0.05,
    "model.D": 5e-3,
    "refinement": None,
    "time": {"end": 0.3, "slabs": 1},
    "solver.tolerance": 1e-6,
    "method.scheme": "galerkin",
    "output": {"times": 1, "fields": ["u"], "morphology": False},
}
FLOWS = {"Stokes": {}, "Navier-Stokes": {"flow.density": 10}}


def flow_iterations():
    rows = []
    for shape in ("boxes", "simplices"):
        for name, flow in FLOWS.items():
            case = DROP | flow | {"domain.shape": shape, "order.space": 3}
            meshes = (case | {"domain.cells": [2 * n, n]} for n in (8, 16, 32))
            runs = [Result(run_chavs("spreading-drop", "flow", c)[1]).summary for c in meshes]
            steps = (f"{s['linear_iterations'] / s['linear_solves']:.1f}" for s in runs)
            rows.append([shape, name, *steps])
    publish("flow_iterations", ["Shape", "Flow", "16 x 8 cells", "32 x 16", "64 x 32"], rows)


def bubble():
    boxes = {"domain.shape": "boxes", "order.space": 8}
    boxes["domain.spacing"] = ["0.06 + max(x - 0.86, 0)", "0.06 + max(0.22 - y, y - 1.3, 0)"]
    cases = {"simplices": {}, "boxes": boxes}
    rows = [[k, f"{run_chavs('rising-bubble', k, c)[0].seconds:.0f}"] for k, c in cases.items()]
    publish("bubble", ["Shape", "Seconds"], rows)
