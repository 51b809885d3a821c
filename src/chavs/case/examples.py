"""The bundled cases: configs/ in a checkout, and the same files inside the wheel."""

from pathlib import Path

from ..errors import CaseError
from ..formula.parser import suggestion


def examples() -> dict[str, Path]:
    """Find the bundled cases, by name."""
    package = Path(__file__).resolve().parents[1]
    folder = (package if (package / "configs").is_dir() else package.parents[1]) / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"), key=lambda p: p.stem)}


def example_text(name: str) -> str:
    """Return a bundled case that can be saved anywhere: it names its mesh or data file in full."""
    known = examples()
    if not (path := known.get(name.lower().removesuffix(".yaml"))):
        raise CaseError(f"no example is called '{name}'; {suggestion(name, known)}")
    text = path.read_text(encoding="utf-8")
    for other in path.parent.iterdir():
        for key in ("mesh", "data", "database", "grains"):
            text = text.replace(f"{key}: {other.name}", f'{key}: "{other}"')
    return text


def example_list() -> str:
    """List each name, with the first line of its file."""
    titles = {
        n: p.read_text(encoding="utf-8").split("\n")[0].lstrip("# ") for n, p in examples().items()
    }
    width = max(map(len, titles)) + 2
    return "".join(f"{name:<{width}}{title}\n" for name, title in titles.items())
