"""Tables and plots that compare the runs of a convergence study.

python tools/paper_plots.py results/paper/front      reads that sweep, and any front-steps beside it
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from chavs import Result
from chavs.frames.slices import Views
from chavs.output.figures.colours import Colours
from chavs.output.figures.fields import Shown, outlines
from chavs.output.figures.pictures import Picture
from chavs.output.sweeps import Sweep
from chavs.output.tables import lines
from chavs.runtime.ranks import world

ERRORS = ("l2_u", "l2_q", "norm_U", "estimate")

DPI = 130


def curves(runs: dict[str, Result], columns: tuple[tuple[str, ...], ...], path: str) -> None:
    """A panel for each group of columns, with a colour for each degree."""
    figure = Figure(figsize=(10, 3.6 * len(columns) // 2), layout="constrained")
    for axis, names in zip(figure.subplots(len(columns) // 2, 2).ravel(), columns, strict=True):
        for label, run in runs.items():
            degree, strategy = label.split("-")
            if len(names) == 1 or strategy == names[2]:
                for index, name in enumerate(names[:2]):
                    style = "o--" if (index if len(names) > 1 else strategy == "uniform") else ".-"
                    text = f"p = {degree[1]}, {name if len(names) > 1 else strategy}"
                    table = run.convergence
                    axis.loglog(
                        table["unknowns"],
                        table[name],
                        style,
                        color=f"C{degree[1]}",
                        label=text,
                        ms=4,
                    )
        axis.set(title=names[-1], xlabel="unknowns")
        axis.grid(alpha=0.3)
        axis.legend(fontsize=8)
    figure.savefig(path, dpi=100)


def meshes(runs: list[Result], path: str) -> None:
    figure = Figure(figsize=(3.6 * len(runs), 3.7), layout="constrained")
    for axis, run in zip(figure.subplots(1, len(runs), squeeze=False)[0], runs, strict=True):
        shown = Shown(run, "u", Views(world()))
        plane = shown.plane(shown.outline(0), 700)
        Picture(shown, Colours(), DPI).draw(axis, 0, plane, shown.scale([0], Colours()))
        edges = np.where(outlines(shown.cells(0, plane)), 1, np.nan)
        axis.imshow(edges, "binary", extent=plane.bounds, vmin=0, vmax=1)
        axis.set_title(f"After {run.convergence['level'][-1]:.0f} steps")
    figure.savefig(path, dpi=DPI)


def main(stem: Path) -> None:
    studies = {"p{}-{}".format(*entry.settings.values()): run for entry, run in Sweep(stem).done}
    rows = [["study", *next(iter(studies.values())).convergence]]
    for label, run in studies.items():
        for row in np.transpose(list(run.convergence.values())).tolist():
            rows.append([label, *("" if np.isnan(value) else f"{value:.12g}" for value in row)])
    curves(studies, tuple((name,) for name in ERRORS), f"{stem}-errors.png")
    curves(
        studies,
        tuple(("l2_r", "l2_grad_u", way) for way in ("uniform", "adaptive")),
        f"{stem}-fluxes.png",
    )
    if (steps := Path(f"{stem}-steps")).exists():
        meshes([run for _, run in Sweep(steps).done], f"{stem}-meshes.png")
    stem.with_suffix(".csv").write_text(lines(rows))
    print(f"Wrote {stem}.csv and {stem}-*.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
