"""Parameter estimation, on synthetic data from finer meshes."""

import json
import re

import numpy as np
import pytest
import yaml
from support import CONFIGS, THREE_KINDS, cli

import chavs
from chavs.commands.fit import fit
from chavs.drivers.fit.forward import Forward

EXAMPLE = CONFIGS / "fit.yaml"
TRUTH = {"D": 0.8, "lambda": 2e-3}
AT_TRUTH = {f"model.{name}": value for name, value in TRUTH.items()}


def fitted(changes, source=EXAMPLE):
    fit(chavs.load(source, changes), "fit", overwrite=True, ignore_memory=False)
    with open("fit/fit.json") as file:
        return json.load(file)


def write_noisy(path, probes, seed):
    """A probes.csv with noise of 1% of the largest u."""
    noisy = probes | {
        "u": np.random.default_rng(seed).normal(probes["u"], 0.01 * abs(probes["u"]).max())
    }
    np.savetxt(
        path, np.transpose(list(noisy.values())), delimiter=",", header=",".join(noisy), comments=""
    )
    return path


@pytest.mark.long
def test_the_example_on_two_ranks(folder):
    cli("fit", EXAMPLE, "--output", "fit", ranks=2)
    summary = json.loads((folder / "fit/fit.json").read_text())
    for name, value in TRUTH.items():
        assert summary["parameters"][name]["value"] == pytest.approx(value, rel=0.03)
    assert summary["forward_runs"] <= 40 and not summary["warnings"]
    assert summary["misfit"]["reduced_chi_squared"] == pytest.approx(1, abs=0.25)
    assert (
        chavs.load("fit/case.yaml").model.D.expression.value == summary["parameters"]["D"]["value"]
    )
    assert "Data against model" in (folder / "fit/report.html").read_text()


def test_named_parameters_bounds_tracking_and_a_failing_trial(folder, monkeypatch):
    whole = Forward.__call__

    def fragile(self, values, plan=None):
        if self.runs == 3:
            self.runs += 1
            raise chavs.SolverError("injected")
        return whole(self, values, plan)

    monkeypatch.setattr(Forward, "__call__", fragile)
    changes = {
        "parameters": {"eps": 0.05, "square": "eps^2"},
        "model.lambda": "square",
        "model.D": 0.7,
    }
    changes |= {"fit.parameters": ["D", "eps"], "fit.bounds": {"D": [0.1, 0.79]}, "domain.cells": 4}
    summary = fitted(changes | {"refinement": {"strategy": "tracking", "tolerance": 0.02}})
    assert summary["parameters"]["eps"]["value"] == pytest.approx(2e-3**0.5, rel=0.01)
    assert 0.789 < summary["parameters"]["D"]["value"] <= 0.79
    assert "D ended on a bound" in summary["warnings"][0]
    assert (folder / "fit/trials.csv").read_text().splitlines()[2].endswith(",")


def test_the_separator_cannot_tell_D_from_lambda(solve, folder):
    points = [[x, y] for x in (0.2, 0.3, 0.4) for y in (0.05, 0.1, 0.2)]
    coarse = {"domain.cells": [13, 4], "parameters.R": 0.1524, "output.probes": points}
    coarse |= {"time.tolerance": 1e-2, "method.scheme": "galerkin"}
    probes = solve((CONFIGS / "mineral.yaml").read_text(), coarse).probes
    section = {"data": write_noisy(folder / "data.csv", probes, 0), "parameters": ["D", "lambda"]}
    summary = fitted(coarse | {"fit": section, "model.D": 1.3}, CONFIGS / "mineral.yaml")
    assert "hardly tell D and lambda apart" in summary["warnings"][0]
    product = np.prod([p["value"] for p in summary["parameters"].values()])
    assert product == pytest.approx(0.1, rel=0.1)


def test_a_parameter_without_effect_has_no_standard_error(folder):
    summary = fitted(
        AT_TRUTH | {"parameters.idle": 1, "fit.parameters": ["D", "idle"], "fit.bounds": None}
    )
    assert summary["parameters"]["idle"]["standard_error"] is None
    assert summary["parameters"]["D"]["standard_error"] < 0.01
    assert "do not determine idle" in summary["warnings"][0]


@pytest.mark.parametrize(
    ("rows", "changes", "hint"),
    [
        ("0.01;0,5;0\n0.9;0.5;0", {}, "decimal commas"),
        ("0,01;0,5;0\n0,9;0,5;0\n-1;0;0", {}, "rows 4, 5: the time lies outside"),
        ("0,01;0,5;0\n0,01;1,5;0", {}, "row 4: x = 1.5 lies outside the domain"),
        ("0;0;0", {}, "more measurements"),
        ("0;0;0", {"fit.parameters": "lamda"}, "did you mean 'lambda'"),
        ("0;0;0", {"fit.data": "none.csv"}, "fit.data: no such file"),
    ],
    ids=range(6),
)
def test_bad_data(folder, rows, changes, hint):
    (folder / "data.csv").write_text(f"Run 7\nTime;X;U\n{rows}")
    with pytest.raises(chavs.CaseError, match=hint):
        fitted({"fit.data": folder / "data.csv"} | changes)


def test_several_fields_are_fitted_to_the_columns_that_the_data_have(folder):
    case = yaml.safe_load(re.sub(r"\by\b", "0.3", THREE_KINDS))
    case |= {"domain": {"size": 1, "cells": 4}, "output": {"times": 3, "probes": [0.1, 0.5, 0.8]}}
    changes = {"fields.eta.L": "rate", "fields.phi.permittivity": "eps", "time.slabs": 3}
    truth = chavs.load(case, changes | {"parameters": {"rate": 1.5, "eps": 0.6}})
    probes = chavs.run(truth, "truth", quiet=True).probes
    table = np.transpose([probes[name] for name in ("time", "x", "phi", "eta")])
    np.savetxt("data.csv", table, delimiter=",", header="time,x,Phi,eta", comments="")
    changes |= {"parameters": {"rate": 1, "eps": 1}}
    summary = fitted(changes | {"fit": {"data": "data.csv", "parameters": ["rate", "eps"]}}, case)
    found = [summary["parameters"][name]["value"] for name in ("rate", "eps")]
    assert found == pytest.approx([1.5, 0.6], rel=1e-3) and summary["misfit"]["points"] == 18
    assert (folder / "fit/residuals.csv").read_text().startswith("time,x,eta,phi,model")


def test_run_ignores_the_fit_section(solve):
    changes = {"fit": {"data": "none.csv", "parameters": ["nothing"]}, "time.end": 1e-3}
    assert solve(EXAMPLE.read_text(), changes).summary["status"] == "done"


@pytest.mark.long
def test_standard_errors_cover_the_truth_as_often_as_they_should(solve, folder):
    fine = {"domain.cells": 96, "time.tolerance": 1e-6, "output.probes": np.linspace(0, 1, 21)}
    probes, scores = solve(EXAMPLE.read_text(), AT_TRUTH | fine).probes, []
    for seed in range(40):
        guess = {
            "model.D": 0.8 * 2 ** (-1) ** seed,
            "model.lambda": 2e-3 * 2 ** (-1) ** (seed // 2),
        }
        data = write_noisy(folder / "data.csv", probes, seed)
        summary = fitted(
            guess | {"fit.data": data, "domain.cells": 24}, yaml.safe_load(EXAMPLE.read_text())
        )
        assert summary["forward_runs"] <= 40
        for name, found in summary["parameters"].items():
            assert found["value"] == pytest.approx(TRUTH[name], rel=0.03)
            scores.append((found["value"] - TRUTH[name]) / found["standard_error"])
    covered = np.mean(np.abs(scores) < 2)
    print(f"{covered:.1%} within two standard errors; spread {np.std(scores):.2f}")
    assert 0.875 <= covered and 0.75 < np.std(scores) < 1.25
