"""A small model for each term that gradients, rates and further unknowns bring into the laws."""

import re

import yaml

# No gradient of these vanishes, so directions are smooth. All but the last stay within (0, 1).
A = "0.2 + 0.3 * x + 0.1 * y + 0.06 * sin(3 * x + 2 * y - 2 * t)"
B = "0.3 + 0.1 * x + 0.3 * y + 0.05 * cos(2 * x - 3 * y + 3 * t)"
CLOSED = "0.3 * cos(pi * x) * cos(pi * y) * cos(2 * t) + 0.1"

MODELS = {
    "anisotropy": """
        parameters: {a: 1 + 0.04 * cos(4 * (angle(u) - 0.3 * x))}
        fields: {u: {L: 1 / a^2, lambda: 0.2 * a^2 * (1 + t), exact: A}}
    """,
    "gradient energy": """
        model: {free_energy: u^4 + 0.3 * grad_norm(u)^4 + 0.05 * grad_x(u) * grad_y(u) * (1 + u)}
        fields: {u: {D: 1 + grad_y(u)^2 + normal_x(u) / 2, lambda: 0.2, exact: A}}
    """,
    "crystal": """
        model: {free_energy: (u + 0.1 * (1 + u^2) * laplacian(u))^2 / 2 + u^4}
        fields: {u: {D: 0.3, lambda: -0.01, exact: A}}
    """,
    "swift-hohenberg": """
        model: {free_energy: (u + 0.1 * laplacian(u))^2 / 2 + u^4}
        fields: {u: {L: 1 + u^2, lambda: 0, exact: CLOSED}}
        boundary: {left: {wall_energy: 0.1 * u^2}}
    """,
    "heat": """
        model: {free_energy: (u^2 - 1)^2 / 4 + u * n, velocity: [n, 0.5 * grad_x(u)]}
        fields:
          u: {L: 1, lambda: 0.2, exact: A}
          n:
            diffusivity: {xx: 1 + u, xy: 0.3 * n, yy: 0.6}
            capacity: 1 + u * n
            source: rate(u) * (1 + n) + 0.1 * q_u
            drift: [0.3 * rate(u) * normal_x(u), 0.3 * rate(u) * normal_y(u)]
            exact: B
        boundary: {right: {flux_n: -n^2}}
    """,
    "chemotaxis": """
        fields:
          u:
            D: {xx: 1, xy: -0.4, yy: 0.7}
            lambda: 0.2
            drift: [u * grad_x(n), u * grad_y(n)]
            source: 0.2 * rate(n) + 0.1 * grad_x(q_u)
            exact: A
          n: {L: 1, lambda: 0.3, drift: [0.2 * n * u, 0], exact: B}
    """,
    "dielectric": """
        model: {free_energy: u^4 + u * phi}
        fields:
          u: {D: 1, lambda: 0.2, exact: A}
          phi: {permittivity: 1 + u^2 + 0.2 * grad_norm(phi)^2, exact: B}
        boundary: {left: {phi: B}}
    """,
    "reaction": """
        solve_for: {V: {such_that: {mean: sinh(V - q_u)}, equals: 0.3, initial: 0.2}}
        model: {free_energy: u^4}
        fields: {u: {D: 0, lambda: 0.2, source: sinh(V - q_u), exact: A}}
    """,
    "current": """
        solve_for:
          V: {such_that: {integral: sinh(V - q_u), wall: right}, equals: 0.2 + t, initial: 0.3}
          W: {such_that: {mean: n^2}, equals: 0.28223, initial: 0.1}
        model: {free_energy: u^4 + n^2 * (1 + u) - W * n}
        fields:
          u: {D: 1, lambda: 0.2, exact: A}
          n: {L: 1, lambda: 0.3, exact: B}
        boundary: {right: {flux_u: sinh(V - q_u)}}
    """,
    "kks": """
        parameters: {fa: ca * log(ca) + ca^2, fb: (cb - 0.5)^2 + cb^4}
        solve_for:
          ca: {such_that: (1 - n) * ca + n * cb, equals: u, initial: 0.3}
          cb: {such_that: "derivative(fa, ca)", equals: "derivative(fb, cb)", initial: 0.5}
        model: {free_energy: (1 - n) * fa + n * fb}
        fields:
          u: {D: 0.5 + ca, lambda: 0.1, exact: A}
          n: {L: 1, lambda: 0.3, source: 0.2 * rate(cb) + 0.1 * grad_x(ca), exact: B}
    """,
}
COMMON = {
    "domain": {"size": [1, 1], "cells": [3, 3]},
    "model": {},
    "time": {"end": 0.2, "slabs": 2},
    "order": {"space": 2},
    "output": {"times": 1, "morphology": False, "probes": [[0.13, 0.21], [0.9, 0.7]]},
}


def model(name, manufactured=False):
    """Return a case as YAML: with an exact solution, or else starting as that does."""
    text = MODELS[name]
    for word, formula in (("A", A), ("B", B), ("CLOSED", CLOSED)):
        start = re.sub(r"\bt\b", "0", formula)
        given = f"exact: {formula}" if manufactured else f"initial: {start}"
        text = re.sub(rf"\b{word}\b", formula, text.replace(f"exact: {word}", given))
    return yaml.safe_dump(COMMON | yaml.safe_load(text), sort_keys=False)
