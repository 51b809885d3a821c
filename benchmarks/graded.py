"""A graded box beside the even one that has its finest cells throughout."""

from measure import publish, run_chavs

from chavs import Result

EVEN = {"domain.spacing": [4, 4]}


def main():
    rows = []
    for degree in (4, 8):
        for name, changes in (("graded", {}), ("even", EVEN)):
            settings = changes | {"order.space": degree}
            cost, folder = run_chavs("graded-precipitate", f"graded-{name}-{degree}", settings)
            result = Result(folder)
            cells, slabs = result.convergence["cells"][-1], result.summary["slabs"]
            radius = result.history["radius_of_drop"][-1]
            seconds = (f"{value:.1f}" for value in (result.summary["seconds"], cost.seconds))
            rows.append([degree, name, f"{cells:,.0f}", slabs, f"{radius:.3f}", *seconds])
    publish("graded", ["Degree", "Box", "Cells", "Slabs", "Radius", "Solve", "Whole command"], rows)
