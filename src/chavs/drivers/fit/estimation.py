"""Weighted least squares for a few parameters, and how well the data determine them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from ...errors import CaseError, SolverError
from ...method import PRECISE
from ...roundoff import FLAT
from ..march.attempts import Step
from .forward import Forward

FIT_STEP = 1e-3  # of a parameter, for its derivative; and so that derivative's relative error
FIT_TRIALS = 50  # a fit that converges takes about ten
FIT_GAIN = 0.05  # of what one standard error adds to the misfit: less is not worth a trial
FIT_TANGLED = 0.95  # a correlation that triples the standard errors
FIT_UNDETERMINED = 0.5  # a relative standard error, beyond which the linear model says nothing
FIT_MISFIT = 1.5  # a reduced chi-squared that rough values of sigma can still explain


@dataclass
class Estimate:
    values: np.ndarray
    prediction: np.ndarray
    summary: dict[str, Any]  # the content of fit.json


class Estimator:
    """Works in variables that start at 1: logarithms for positive parameters, ratios for others.

    `tell` hears of each trial's values and misfit, which is infinite if the solver failed.
    """

    def __init__(
        self,
        forward: Forward,
        names: Sequence[str],
        bounds: Mapping[str, tuple[float, float]],
        tell: Callable[[np.ndarray, float], None],
    ) -> None:
        self.forward = forward
        self.names = names
        self.tell = tell
        self.data = forward.data
        first = forward.first
        low, high = np.transpose([bounds.get(name, (math.nan, math.inf)) for name in names])
        coefficient = np.array([key.startswith("model.") for key in forward.keys])
        self._logarithmic = (first > 0) & (coefficient | ~(low < 0))
        self._scale = np.where(first != 0, abs(first), np.where(high < math.inf, high - low, 1))
        self._bounds = self._variables(np.where(np.isnan(low), -np.inf, low)), self._variables(high)
        sizes, sigma = self.data.sizes, self.data.sigma
        self._sigma = sizes / sizes[0] if sigma is None else sigma
        self._tried: dict[bytes, tuple[np.ndarray, list[Step]]] = {}

    def _variables(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            logarithms = np.log(np.maximum(values, 0) / self._scale)
        ratios = (values - self.forward.first) / self._scale
        return 1 + np.where(self._logarithmic, logarithms, ratios)

    def _values(self, x: np.ndarray) -> np.ndarray:
        ratios = np.exp(np.minimum(x - 1, 200))
        linear = self.forward.first + self._scale * (x - 1)
        return np.where(self._logarithmic, self._scale * ratios, linear)

    def _residuals(self, x: np.ndarray) -> np.ndarray:
        try:
            self._tried[x.tobytes()] = self.forward(self._values(x))
        except (SolverError, CaseError) as error:
            if not self._tried:
                raise type(error)(f"at the first guess: {error}") from None
            self.tell(self._values(x), math.inf)
            return np.full(len(self.data.values), math.inf)  # SciPy then tries a shorter step
        residuals = (self._tried[x.tobytes()][0] - self.data.values) / self._sigma
        self.tell(self._values(x), float(residuals @ residuals))
        return residuals

    def _jacobian(self, x: np.ndarray) -> np.ndarray:
        """Differentiate the residuals, by runs that take the very same slabs and meshes."""
        here, plan = self._tried[x.tobytes()]
        columns = []
        self._tried = {x.tobytes(): (here, plan)}
        for index, shift in enumerate(FIT_STEP * np.eye(len(x))):
            for sign in (1, -1) if x[index] + FIT_STEP <= self._bounds[1][index] else (-1, 1):
                try:
                    there = self.forward(self._values(x + sign * shift), plan)[0]
                except (SolverError, CaseError):
                    continue
                columns.append((there - here) / (sign * FIT_STEP) / self._sigma)
                break
            else:
                raise SolverError(f"the solver fails on both sides of this {self.names[index]}")
        return np.transpose(columns)

    def solve(self) -> Estimate:
        """Minimise the misfit by SciPy's trust regions, and estimate the standard errors."""
        count = len(self.data.values)
        start = np.ones(len(self.names))
        found = least_squares(
            self._residuals,
            start,
            self._jacobian,
            self._bounds,
            ftol=FIT_GAIN / count,
            xtol=PRECISE / FIT_STEP,
            gtol=None,
            max_nfev=FIT_TRIALS,
        )
        if not found.success:
            cure = "start from the best row of trials.csv, or set fit.bounds"
            raise SolverError(f"the fit did not converge in {FIT_TRIALS} trials; {cure}")
        values = self._values(found.x)
        chi_squared = 2 * float(found.cost)
        reduced = chi_squared / (count - len(values))
        # A direction that moves u by less than the derivatives' own error is not determined.
        noise = FLAT * np.linalg.norm(self.data.sizes / self._sigma)
        _, singular, directions = np.linalg.svd(found.jac, full_matrices=False)
        blind = singular < max(noise, FIT_STEP * singular[0])
        covariance = directions.T / np.maximum(singular, noise) ** 2 @ directions
        spread = np.sqrt(np.diag(covariance))
        correlations = np.clip(covariance / np.outer(spread, spread), -1, 1)
        spread *= math.sqrt(reduced) if self.data.sigma is None else 1
        parts = (directions.T / np.maximum(singular, noise)) ** 2  # of each parameter's variance
        spread[parts @ blind > parts @ ~blind] = math.inf
        errors = spread * np.where(self._logarithmic, values, self._scale)
        prediction = self.data.values + found.fun * self._sigma
        names = self.names
        summary = {
            "parameters": {
                name: {"value": value, "standard_error": error if error < math.inf else None}
                for name, value, error in zip(names, values.tolist(), errors.tolist(), strict=True)
            },
            "correlations": {
                name: dict(zip(names, row, strict=True))
                for name, row in zip(names, correlations.tolist(), strict=True)
            },
            "misfit": {
                "rms": float(np.sqrt(np.mean((prediction - self.data.values) ** 2))),
                "chi_squared": chi_squared,
                "reduced_chi_squared": reduced,
                "points": count,
            },
            "forward_runs": self.forward.runs,
            "warnings": self._warnings(found, spread, correlations, reduced),
        }
        return Estimate(values, prediction, summary)

    def _warnings(
        self, found: Any, spread: np.ndarray, correlations: np.ndarray, reduced: float
    ) -> list[str]:
        warnings = list(self.data.warnings)
        tangled = set()
        for i, j in combinations(range(len(self.names)), 2):
            if abs(correlations[i, j]) > FIT_TANGLED:
                a, b = self.names[i], self.names[j]
                tangled |= {i, j}
                how = "rise as the other falls" if correlations[i, j] < 0 else "rise with the other"
                warnings.append(
                    f"The data can hardly tell {a} and {b} apart (correlation"
                    f" {correlations[i, j]:.4f}): one can {how} with little change in the fit."
                    " Fix one of them, or measure at other times or places."
                )
        for index, name in enumerate(self.names):
            if spread[index] > FIT_UNDETERMINED and index not in tangled:
                cure = "fix it, or measure where it matters"
                warnings.append(f"The data do not determine {name}; {cure}.")
            if min(abs(found.x[index] - bound[index]) for bound in self._bounds) < FIT_STEP:
                warnings.append(f"{name} ended on a bound, so its standard error means little.")
        if self.data.sigma is not None and reduced > FIT_MISFIT + 4 / len(self.data.values) ** 0.5:
            warnings.append(
                f"The misfit is {math.sqrt(reduced):.2g} times what sigma allows, so the standard"
                " errors are too small. The model, the mesh or the first guess may be at fault."
            )
        return warnings
