"""A case turned into what the method needs: a grid, coefficients, walls and scales."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..case import rules
from ..case.document import Key
from ..case.expression import Expression, number
from ..case.formula import Formula
from ..case.load import check
from ..case.schema import Case, Noise, Wall
from ..errors import CaseError
from ..mesh import boundary
from ..mesh.grid import Grid, box, place
from ..parallel import COMM
from .energy import FreeEnergy
from .physics import Physics, manufacture


@dataclass(frozen=True)
class Condition:
    """What one part of the boundary does to the pairs (u, F1) and (q, F2)."""

    key: Key
    held: tuple[Expression | None, Expression | None]
    flux: Expression
    cosine: float  # of the contact angle


def base_grid(case: Case) -> tuple[Grid, list[str]]:
    domain = case.domain
    if not domain.mesh:
        return box(domain.box, domain.cells or [], ["xyz".index(a) for a in domain.periodic]), []
    from ..mesh.files import MeshError, read_mesh

    try:
        grid, warnings = read_mesh(domain.mesh)
    except MeshError as error:
        raise case._error(("domain", "mesh"), f"{domain.mesh}: {error}") from None
    check(case, (rules.variables, rules.probes), dimension=grid.dimension)
    return grid, warnings


def evaluate(formula: Expression, x: np.ndarray, **more: Any) -> np.ndarray:
    """A formula at the points x[axis, ...], broadcast against any further variables."""
    shape = np.broadcast_shapes(x.shape[1:], *map(np.shape, more.values()))
    return np.broadcast_to(formula(**dict(zip("xyz", x, strict=False)), **more), shape)


class Problem:
    """The same on every rank, so its checks fail on all of them at once."""

    def __init__(self, case: Case, grid: Grid) -> None:
        self.case, self.grid, self.dimension = case, grid, grid.dimension
        self.warnings: list[str] = []
        model = case.model
        velocity = [v.expression for v in model.velocity or []] or [number(0)] * self.dimension
        f = model.free_energy.expression
        self.physics = Physics(
            model.D.expression,
            model.lambda_.expression,
            f.derivative("u"),
            model.source.expression,
            velocity,
        )
        self.source_key: Key = ("exact",) if case.exact else ("model", "source")
        self.exact: tuple[Expression, Expression] | None = None
        if case.exact:
            q, source = manufacture(self.physics, case.exact.expression)
            self.exact, self.physics = (
                (case.exact.expression, q),
                replace(self.physics, source=source),
            )
        self.flows = not all(v.zero for v in velocity)
        self.conditions = [self._condition(("boundary", n), w) for n, w in case.boundary.items()]
        self.conditions.append(self._condition(("exact",), Wall.model_construct()))
        self.gamma = float(grid.extent.max()) / 2
        self._times = np.linspace(0, case.time.end, 5) if case.time else np.zeros(1)
        self._check_walls()
        self._check_fields()

    def _condition(self, key: Key, wall: Wall) -> Condition:
        held = [value.expression if value else None for value in (wall.u, wall.q)]
        for pair, natural in enumerate((wall.contact_angle, wall.flux)):
            if self.exact and not held[pair] and natural is None:
                held[pair] = self.exact[pair]
        angle = wall.contact_angle
        cosine = 0.0 if angle is None or angle == 90 else math.cos(math.radians(angle))
        flux = wall.flux.expression if wall.flux else number(0)
        return Condition(key, (held[0], held[1]), flux, cosine)

    def _check_walls(self) -> None:
        case, grid = self.case, self.grid
        self._parts = boundary.assign_parts(case, grid, self.dimension)
        for index, name in enumerate(case.boundary):
            if not boundary.named_facets(case, grid, self.dimension, name).any():
                text = "matches the midpoint of no boundary facet; widen it, or use more cells"
                if not len(grid.exterior):
                    text = "a box that is periodic in every direction has no walls; remove it"
                raise case._error(("boundary", name), text)
            if index not in self._parts:
                self.warnings.append(
                    f"boundary.{name} has no effect: later entries cover all of it"
                )
        holds_q = [self.conditions[part].held[1] is not None for part in np.unique(self._parts)]
        if not case.time and not any(holds_q):
            raise case._error(("boundary",), rules.NOT_UNIQUE)
        # The first nonzero Laplace eigenvalue of the bounding box.
        squares = (np.pi / grid.extent) ** 2
        periodic = np.isin(np.arange(self.dimension), grid.periodic)
        if holds_q and all(holds_q):
            self.k1_squared = float(squares[~periodic].sum())
        else:
            self.k1_squared = float(np.where(periodic, 4 * squares, squares).min())

    @cached_property
    def _samples(self) -> tuple[np.ndarray, np.ndarray]:
        """Random points, at least one in each cell: their cells, and x[axis, point]."""
        cells = np.resize(np.arange(len(self.grid)), max(len(self.grid), 20_000))
        weights = np.random.default_rng(0).dirichlet(np.ones(self.dimension + 1), len(cells))
        return cells, np.einsum("nv,nvd->dn", weights, self.grid.corners[cells])

    def _check_fields(self) -> None:
        """Sample the formulas, refuse values that make no sense, and note the typical ones."""
        case, grid, physics = self.case, self.grid, self.physics
        random, (cells, x) = np.random.default_rng(1), self._samples

        lambda_ = self._finite(("model", "lambda"), physics.lambda_, x)
        text = "must be positive, but is {:g} at {}; change the formula"
        self._refuse(("model", "lambda"), lambda_ <= 0, lambda_, x, text)
        self.typical_lambda = float(np.average(lambda_[0], weights=grid.volumes[cells]))
        self._least_lambda = float(lambda_.min())

        key: Key = ("exact",) if case.exact and case.time else ("initial",)
        u = self.initial(grid, cells, x)
        self._refuse(key, ~np.isfinite(u), u, x, _NOT_FINITE)
        if isinstance(case.initial, Formula):  # 0 / 0 at a vertex is harmless; a pole is not
            at_vertices = evaluate(case.initial.expression, grid.points.T)
            self._refuse(key, np.isinf(at_vertices), at_vertices, grid.points.T, _NOT_FINITE)
        given = [(key, u, x)] if case.time or case.initial else []
        if self.exact:
            given.append((("exact",), self._finite(("exact",), self.exact[0], x), x))
        for part in np.unique(self._parts):
            wall, there = self.conditions[part], boundary.midpoints(grid)[self._parts == part].T
            for name, formula in zip(("u", "q", "flux"), (*wall.held, wall.flux), strict=True):
                if formula and not (self.exact and formula in self.exact):
                    values = self._finite((*wall.key, name), formula, there)
                    given += [((*wall.key, name), values, there)] * (name == "u")
        if not case.time and not case.initial:
            given.append((key, u, x))
        low, high = min(v.min() for _, v, _ in given), max(v.max() for _, v, _ in given)
        self.energy = FreeEnergy(case.model.free_energy.expression, float(low), float(high))
        for key, values, there in given:
            self._refuse(key, ~self.energy.defined(values), values, there, _OUTSIDE)
            if key[0] != "initial" or case.time:
                self._check_mobility(values, there)
        wells = self.energy.wells
        self.u_scale = float(max(high - low, np.ptp(wells or 0)) or abs(high) or 1)
        if case.time and (case.time.tolerance or math.inf) < (least := 1e-13 * self.u_scale):
            text = f"is lost in round-off, as u spans {self.u_scale:.3g}; give at least {least:.1g}"
            raise case._error(("time", "tolerance"), text)
        for wall in self.conditions:
            if wall.cosine and not wells:
                text = "needs a free energy with two wells; change model.free_energy, or remove it"
                raise case._error((*wall.key, "contact_angle"), text)

        spread = random.uniform(min(low, *wells or [low]), max(high, *wells or [high]), len(cells))
        D = [evaluate(physics.D, x, t=self._times[:, None], u=values) for values in (u, spread)]
        self.largest_mobility = float(np.nanmax(D, initial=0))
        if self.largest_mobility <= 0:
            raise case._error(("model", "D"), "is nowhere positive; change the formula")
        self._finite(self.source_key, physics.source, x)
        for index, component in enumerate(physics.velocity):
            self._finite(("model", "velocity", index), component, x)

    def _check_mobility(self, u: np.ndarray, x: np.ndarray) -> None:
        D = evaluate(self.physics.D, x, t=self._times[:, None], u=u)
        self._refuse(("model", "D"), ~np.isfinite(D), D, x, _NOT_FINITE)
        text = "the mobility is negative, {:g}, at {}; make it zero or more for this case's u"
        self._refuse(("model", "D"), D < -1e-12 * abs(D).max(), D, x, text)

    def _finite(self, key: Key, formula: Expression, x: np.ndarray) -> np.ndarray:
        times = self._times[:, None] if "t" in formula.variables else np.zeros((1, 1))
        values = evaluate(formula, x, t=times)
        self._refuse(key, ~np.isfinite(values), values, x, _NOT_FINITE)
        return values

    def _refuse(
        self, key: Key, bad: np.ndarray, values: np.ndarray, x: np.ndarray, text: str
    ) -> None:
        if bad.any():
            index = np.unravel_index(bad.argmax(), bad.shape)
            later = f", t = {self._times[index[0]]:g}" if bad.ndim == 2 and index[0] else ""
            raise self.case._error(key, text.format(values[index], place(x[:, index[-1]]) + later))

    def data(self) -> Iterator[tuple[Expression, np.ndarray]]:
        """Each formula that may depend on time, with points x[axis, point] at which it applies."""
        physics, x = self.physics, self._samples[1]
        source = self.exact[0] if self.exact else physics.source  # a derived one is costly
        yield from ((formula, x) for formula in (source, physics.D, *physics.velocity))
        for part in np.unique(self._parts):
            wall, there = self.conditions[part], boundary.midpoints(self.grid)[self._parts == part]
            yield from ((formula, there.T) for formula in (*wall.held, wall.flux) if formula)

    def checked(self, key: Key, values: np.ndarray, x: np.ndarray) -> np.ndarray:
        """One rank's values of a formula at its points x. Every rank fails if one is not finite."""
        error: CaseError | None = None
        if not (finite := np.isfinite(values)).all():
            index = np.unravel_index(finite.argmin(), finite.shape)
            point = np.moveaxis(x, 0, -1)[index[1 - x.ndim :]]
            error = self.case._error(key, _NOT_FINITE.format(values[index], place(point)))
        if error := next(filter(None, COMM.allgather(error)), None):
            raise error
        return values

    def initial(self, grid: Grid, cells: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The initial field, or first guess, at the points x[axis, ...] in `cells` of a grid."""
        given = self.case.exact if self.case.exact and self.case.time else self.case.initial
        if not isinstance(given, Noise):
            return evaluate(given.expression if isinstance(given, Formula) else number(0), x, t=0.0)
        cells = grid.ancestor[np.broadcast_to(cells, x.shape[1:]).ravel()]
        weights = self.grid.barycentric(cells, x.reshape(len(x), -1).T)
        return (weights * self._noise[self.grid.cells[cells]]).sum(axis=1).reshape(x.shape[1:])

    @cached_property
    def _noise(self) -> np.ndarray:
        """A random value at each vertex of the base grid, shifted to the stated mean."""
        given, grid = self.case.initial, self.grid
        assert isinstance(given, Noise)
        random = np.random.Generator(np.random.PCG64(given.seed))
        values = given.noise * random.uniform(-1, 1, len(grid.points))[grid.glued]
        return (
            values + given.mean - np.average(values[grid.cells].mean(axis=1), weights=grid.volumes)
        )

    @property
    def closed(self) -> bool:
        """Whether the mass is constant: nothing enters through a wall or from a source."""
        walls = [self.conditions[part] for part in np.unique(self._parts)]
        return self.physics.source.zero and all(not w.held[1] and w.flux.zero for w in walls)

    @property
    def interface_width(self) -> float | None:
        """That of the thinnest interface, if f has two wells."""
        return self.energy.interface_width(self._least_lambda)


_NOT_FINITE = "gives {} at {}; look for division by zero or a function outside its domain"
_OUTSIDE = (
    "u = {:g} at {} lies outside the domain of model.free_energy, or on its edge; keep u strictly"
    " inside"
)
