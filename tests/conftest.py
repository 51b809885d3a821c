import os
from itertools import count
from pathlib import Path

import pytest
from hypothesis import settings

from chavs.kernels import build
from chavs.runtime import process

process.tune()
build.start().wait(120)  # so that no test changes from NumPy to the kernels midway
# The tests' meshes are so small that optimising the forms would take longer than it saves.
os.environ["XDG_CONFIG_HOME"] = str(Path(__file__).with_name("config"))
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_generate_tests(metafunc):
    if metafunc.definition.get_closest_marker("both_shapes"):
        metafunc.parametrize("shape", ["simplices", "boxes"])
    elif metafunc.definition.get_closest_marker("simplices"):
        metafunc.parametrize("shape", ["simplices"])


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    costly = set(Path(__file__).with_name("costly.txt").read_text().splitlines())
    for item in items:
        if item.nodeid.removeprefix("tests/") in costly:
            item.add_marker(pytest.mark.long)


@pytest.fixture
def shape():
    """That of the cells in `solve`, unless a mark or the case says otherwise."""
    return "auto"


@pytest.fixture
def solve(tmp_path, monkeypatch, shape):
    """Run a case given as YAML text, in this process. Reports have tests of their own."""
    import yaml

    import chavs

    monkeypatch.setattr("chavs.commands.run.write_report", lambda *arguments: None)
    numbers = count()

    def run(text, settings=None, **options):
        settings = dict(settings or {})
        case = chavs.load(yaml.safe_load(text), settings)
        if case.domain.shape == "auto" != shape:
            case = chavs.load(yaml.safe_load(text), settings | {"domain.shape": shape})
        options.setdefault("output", tmp_path / f"run-{next(numbers)}")
        return chavs.run(case, quiet=True, **options)

    return run


@pytest.fixture
def on_numpy(monkeypatch):
    """Call it to go on without the compiled kernels."""

    def switch():
        assert build.compiled()
        monkeypatch.setattr(build.start(), "module", None)
        monkeypatch.setattr(build.start(), "failure", "a test asks for that")

    return switch


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path
