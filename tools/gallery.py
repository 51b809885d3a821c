"""Run the examples, and write docs/gallery.md with a picture and a line for each.

gallery.py [NAME]...    draws these again; by default, those that have no picture
"""

import io
import subprocess
import sys
from pathlib import Path

from PIL import Image

import chavs
from chavs.case.examples import examples

ROOT = Path(__file__).resolve().parents[1]
PICTURES = ROOT / "docs/gallery"
DPI = 60
COLOURS = 64
GROUPS = {
    "Spinodal decomposition and coarsening": """quickstart coarsening spinodal-3d spinodal-cube
        polymer-blend ternary-blend block-copolymer reacting-mixture film-on-wall fe-cr
        phase-diagram fit""",
    "Drops and interfaces": "cross drop-on-wall merging-drops allen-cahn-fixed-volume sintering",
    "Solidification and precipitates": """dendrite alloy-solidification phase-field-crystal
        kks-precipitate graded-precipitate""",
    "Grains and nuclei": "grain-growth grain-image grain-pinning thermal-nucleation",
    "Elasticity": "rafting martensite battery-stress",
    "Batteries": "battery-particle battery-constant-current battery-cycles particle-voltage",
    "Flow": "cavity cylinder rising-bubble light-bubble sheared-drop spreading-drop thread",
    "PFHub": " ".join(name for name in examples() if name.startswith("pfhub-")),
    "The paper and its separator": """paper-front paper-sine paper-cross paper-mineral mineral
        mineral-airflow separator""",
}
SPEED = {"what": "hypot(velocity_x, velocity_y)"}
VOLTAGE = {"what": "voltage", "against": "filled"}
# The arguments of chavs.plot, where the first field at the last time is not the thing to see.
VIEWS = {
    **dict.fromkeys(("cavity", "cylinder", "pfhub-5a", "pfhub-5b"), SPEED),
    **dict.fromkeys(("battery-constant-current", "battery-cycles", "particle-voltage"), VOLTAGE),
    "battery-stress": {"what": "core_tension"},
    "pfhub-2b": {"what": "eta1 + 2 * eta2 + 3 * eta3 + 4 * eta4"},
    "pfhub-8b": {"time": 40},
    "pfhub-8c": {"time": 120},
    "sintering": {"time": 2000},
    "ternary-blend": {"what": "a - b"},
}
HEAD = """# Gallery

`chavs example NAME > case.yaml` saves any of these cases, and `chavs run` solves it.
`chavs plot` drew the pictures.
"""


def draw(name):
    """Run an example, unless it has been run, and save a small picture."""
    folder = ROOT / "results/gallery" / name
    command = [sys.executable, "-m", "chavs", "run", examples()[name], "--output", folder]
    if not (folder / "report.html").exists() or chavs.Result(folder).summary["status"] != "done":
        subprocess.run([*command, "--resume"], check=True, stdout=subprocess.DEVNULL)
    result = chavs.Result(folder)
    first = next(iter(result.grid(2)))
    figure = chavs.plot(result, **{"what": first, "dpi": 2 * DPI} | VIEWS.get(name, {}))
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=DPI)
    picture = Image.open(buffer).convert("RGB").quantize(COLOURS, dither=Image.Dither.NONE)
    picture.save(PICTURES / f"{name}.png", optimize=True)
    print(f"{name}: {result.summary['seconds']:.0f} s", *result.summary["warnings"], flush=True)


def page():
    """Return the page. An example's line is the first of its file."""
    parts = [HEAD]
    for title, names in GROUPS.items():
        parts.append(f"\n## {title}\n\n| | Example |\n| --- | --- |\n")
        for name in names.split():
            line = examples()[name].read_text(encoding="utf-8").split("\n")[0].lstrip("# ")
            picture = f'<img src="gallery/{name}.png" alt="{name}" width="300">'
            parts.append(f"| {picture} | [`{name}`](../configs/{name}.yaml). {line} |\n")
    return "".join(parts)


if __name__ == "__main__":
    PICTURES.mkdir(exist_ok=True)
    for name in sys.argv[1:] or [n for n in examples() if not (PICTURES / f"{n}.png").exists()]:
        draw(name)
    (ROOT / "docs/gallery.md").write_text(page(), encoding="utf-8")
