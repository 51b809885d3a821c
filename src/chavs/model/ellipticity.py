"""Refusing a free energy whose highest derivatives make the problem ill-posed."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ..formula.expression import Expression, evaluate_all
from ..mesh.grid import describe
from ..roundoff import FLAT
from ..runtime.budgets import FEW_SAMPLES
from .directions import unit_vectors
from .laws import energy_density, slopes
from .material import Field, Material
from .places import AXES, Values
from .samples import Samples
from .variation import ENERGY


def _hessian(psi: Expression, names: Sequence[str], values: Values) -> np.ndarray:
    """Evaluate the second derivatives of psi: [..., name, name]."""
    entries = evaluate_all(
        [psi.derivative(a).derivative(b) for a, b in product(names, names)], values
    )
    matrix = np.stack(np.broadcast_arrays(values["x"], *entries)[1:], -1)
    return np.nan_to_num(matrix.reshape(*matrix.shape[:-1], len(names), len(names)))


def check_ellipticity(material: Material, samples: Samples, likely: Values) -> None:
    """Check that psi is convex in each field's highest derivatives, at some likely states."""
    psi = energy_density(material)
    some = slice(None, None, len(samples.volumes) // FEW_SAMPLES)
    shape = (len(samples.times), len(samples.volumes))
    values = {name: np.broadcast_to(a, shape)[-1, some, None] for name, a in likely.items()}
    values |= {"t": np.resize(samples.times, values["x"].shape)}
    for field in material.fields:
        own = [*field.lambda_.get(field.name, ()), *filter(None, [field.permittivity])]
        gradient = [slope.name for slope in slopes(field.name, material.dimension)]
        if field.spec.laplacian:
            _check_laplacian(psi, field, samples, values)
        elif field.spec.variational or field.spec.potential:
            if field.spec.gradient or any(not c.variables.isdisjoint(gradient) for c in own):
                _check_gradient(-psi if field.permittivity else psi, field, samples, values)


def _place(values: Values, index: int) -> str:
    return describe(np.array([values[axis][index, 0] for axis in AXES if axis in values]))


def _check_laplacian(psi: Expression, field: Field, samples: Samples, values: Values) -> None:
    y = field.laplacian
    if any("," in name for name in psi.derivative(y).variables):
        text = f"a term has both {y} and a gradient; keep them in separate terms"
        raise samples.case.error(ENERGY, text)
    factors = _hessian(psi, [y], values).ravel() * field.weight**2 / 2
    if factors.min() <= 0:
        text = (
            f"the highest gradient term must be positive, but the factor of {y}^2 is"
            f" {factors.min() + 0:.3g} at {_place(values, int(factors.argmin()))}; make it positive"
        )
        raise samples.case.error(ENERGY, text)


def _check_gradient(psi: Expression, field: Field, samples: Samples, values: Values) -> None:
    """Turn the field's gradient through all directions, at each state."""
    name, d = field.name, samples.grid.dimension
    gradient = [slope.name for slope in slopes(name, d)]
    n = unit_vectors(d)
    lengths = np.sqrt(sum(values[slope] ** 2 for slope in gradient))
    states = slice(None, None, 1 + n.shape[1] // FEW_SAMPLES)
    turned = {**values, **dict(zip(gradient, lengths * n[:, None], strict=True))}
    turned = {key: a[states] if np.ndim(a) else a for key, a in turned.items()}
    H = _hessian(psi, gradient, turned | {"x": turned["x"] + 0 * n[0]})
    least = np.linalg.eigvalsh(H)[..., 0].min(axis=1)
    if least.min() >= -FLAT * abs(H).max() and least.max() > 0:
        return
    worst = int(least.argmin())
    word = "permittivity" if field.permittivity else "lambda"
    key = ENERGY if field.spec.gradient else field.spec.key(word)
    squares = np.einsum("in,nij,jn->n", n, H[worst], n)
    if squares.min() <= 0 or np.ptp(squares) <= FLAT * squares.max():
        text = (
            f"the highest gradient term must be positive, but the energy is not convex in the"
            f" gradient of {name} at {_place(turned, worst)}; change its sign, or give a larger"
            f" {word}"
        )
        raise samples.case.error(key, text)
    raise samples.case.error(key, _too_strong(name, H[worst], n, np.sqrt(squares)))


def _too_strong(name: str, H: np.ndarray, n: np.ndarray, gamma: np.ndarray) -> str:
    """Say how far an anisotropy must be weakened, for gamma + gamma'' to stay positive.

    gamma is the interface's energy in each direction, up to a factor, and H the Hessian there.
    """
    along = np.einsum("nij,jn->ni", H, n) / gamma[:, None]
    across = H - along[:, :, None] * along[:, None]
    stiffness = np.linalg.eigvalsh(across)[:, 0] / gamma
    share = gamma.mean() / (gamma.mean() - stiffness.min())
    strength = np.ptp(gamma) / 2 / gamma.mean()
    return (
        f"the anisotropy is so strong that the problem is ill-posed: the interface's energy varies"
        f" with the direction by {strength:.3g} of its mean, and the limit is"
        f" {share * strength:.3g}. Make it less than {share:.3g} times as strong, or add a small"
        f" multiple of laplacian({name})^2 to model.free_energy"
    )
