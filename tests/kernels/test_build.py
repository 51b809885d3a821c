"""The cache of compiled kernels, and all that may go wrong with it."""

import os
import signal
import sys
import time

import pytest

from chavs.kernels import build


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "a cache"))
    monkeypatch.delenv("CHAVS_KERNELS", raising=False)
    return tmp_path / "a cache" / "chavs"


@pytest.fixture
def compiler(tmp_path, monkeypatch):
    """Make one that notes each call, waits for the file `go`, and gives the real module."""
    real = build.start().module.__spec__.origin
    script = tmp_path / "cc.py"
    script.write_text(
        "import os, pathlib, shutil, sys, time\n"
        f"here = pathlib.Path({str(tmp_path)!r})\n"
        "pathlib.Path(sys.argv[-1]).write_text('half')\n"
        "with open(here / 'calls', 'a') as file: print(os.getpgid(0), file=file)\n"
        "for _ in range(3000):\n"
        "    time.sleep(0.01 * (not (here / 'go').exists()))\n"
        f"shutil.copy({real!r}, sys.argv[-1])\n"
    )
    monkeypatch.setenv("CC", f"{sys.executable} {script}")

    def calls(count):
        for _ in range(3000):
            lines = (
                (tmp_path / "calls").read_text().split() if (tmp_path / "calls").exists() else []
            )
            time.sleep(0.01 * (len(lines) < count))
        return list(map(int, lines))

    return calls, (tmp_path / "go").touch


def test_a_cold_cache_is_filled_once(cache, monkeypatch):
    assert build.Build().wait(120).VECTOR_BYTES >= 16
    monkeypatch.setenv("CC", "false")
    assert build.Build().module
    assert sorted(path.suffix for path in cache.iterdir()) == [".log", ".so"]


def test_runs_share_a_slow_compiler_and_go_on_meanwhile(cache, compiler):
    calls, go = compiler
    builds = [build.Build() for _ in range(3)]
    assert not any(each.wait(0.01) or each.failure for each in builds)
    go()
    while not all(each.wait(0) or each.failure for each in builds):
        time.sleep(0.01)
    assert all(each.module for each in builds) and len(calls(1)) == 1


def test_a_killed_compiler_leaves_nothing_that_is_loaded(cache, compiler):
    calls, go = compiler
    first, second = build.Build(), build.Build()
    os.killpg(calls(1)[0], signal.SIGKILL)
    assert not first.wait(60) and "failed" in first.failure
    assert not build.library_path().exists()
    go()
    assert second.wait(60)


def test_a_damaged_module_is_made_again(cache, compiler):
    compiler[1]()
    cache.mkdir(parents=True)
    build.library_path().write_bytes(b"not a library")
    assert build.Build().wait(60)


@pytest.mark.parametrize(("command", "cause"), [("no-such-cc", "missing"), ("false", "failed")])
def test_without_a_compiler_the_cause_is_named(cache, monkeypatch, command, cause):
    monkeypatch.setenv("CC", command)
    assert not (attempt := build.Build()).wait(60) and cause in attempt.failure


def test_a_cache_that_cannot_be_written_is_named(cache):
    cache.parent.write_text("a file, where a folder is needed")
    assert not (attempt := build.Build()).wait(60) and "XDG_CACHE_HOME" in attempt.failure


def test_unlike_processors_have_their_own_modules(cache, monkeypatch):
    ours = build.library_path()
    monkeypatch.setattr(build, "_processor", lambda: "flags: sse2")
    assert build.library_path() != ours
