"""A kind of field that chavs does not have, added as docs/code.md says, on every route."""

from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest
import yaml
from support import SMALL, prepare

import chavs
from chavs.formula.expression import symbol
from chavs.model import kinds


class Bending(kinds.Conserved):
    """u_t = -D lambda lap(lap u) - f'(u), with q = -lambda lap u. It conserves nothing."""

    def make_laws(self, material, psi, m):
        u, q = super().make_laws(material, psi, m)
        slope = material.f.derivative(u.name)
        return [replace(u, G=-m * symbol(q.name)), replace(q, G=q.G + m * slope, conserves=None)]


RIPPLE = """
domain: {size: [1, 0.5], cells: [4, 1]}
model: {D: 2, lambda: 0.01, free_energy: u^2 / 2}
initial: 0.3 + cos(pi * x)
time: {end: 0.2, tolerance: 1e-5}
order: {space: 4}
output: {times: 1, probes: [[0.1, 0.2], [0.8, 0.5]]}
"""
ROUTES = {
    "boxes": {"domain.shape": "boxes"},
    "simplices": {"domain.shape": "simplices"},
    "mixed": {"method.system": "mixed", "time.tolerance": 1e-4},
    "accuracy": {"accuracy": 1e-4, "time.tolerance": None},
}


@pytest.mark.parametrize("route", ROUTES)
def test_a_new_block_needs_nothing_outside_the_model(solve, monkeypatch, route):
    monkeypatch.setitem(kinds.KINDS, "D", Bending)
    probes = solve(RIPPLE, ROUTES[route]).probes
    ripple = np.exp(-0.2 * 0.02 * np.pi**4) * np.cos(np.pi * probes["x"])
    assert probes["u"] == pytest.approx(np.exp(-0.2) * (0.3 + ripple), abs=1e-4)


def test_a_problem_cannot_be_changed():
    problem = prepare(chavs.load(yaml.safe_load(SMALL)))
    with pytest.raises(FrozenInstanceError):
        problem.laws = ()
    with pytest.raises(ValueError, match="read-only"):
        problem.magnitudes.ranges[0] = 0
