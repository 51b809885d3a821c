"""The gallery in the docs."""

from support import ROOT

from chavs.case.examples import example_list


def test_every_example_has_its_line_and_its_picture():
    page = (ROOT / "docs/gallery.md").read_text(encoding="utf-8")
    for name, line in (row.split(maxsplit=1) for row in example_list().splitlines()):
        assert f"/{name}.yaml). {line} |" in page
        assert (ROOT / f"docs/gallery/{name}.png").exists()
