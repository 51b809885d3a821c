"""Unknowns that equations give implicitly at each point, as nodes of formulas.

Newton's method finds their values, and the implicit function theorem their derivatives.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from graphlib import TopologicalSorter
from typing import Any, NamedTuple

import numpy as np

from ..roundoff import FLAT, NEARLY, NOISE, TINY
from ..runtime.budgets import MOST_ITERATIONS
from .expression import Expression, Operation, apply, number, symbol
from .program import Program, data_parts

COUPLED_UNKNOWNS = 8  # limit on input: their derivatives are written out by Cramer's rule
REMEMBERED = 32  # solutions kept as first guesses, for as many pieces of a mesh
QUICK_STEPS = 4  # from a kept solution; if more are needed, another root may be nearer


class Undetermined(ValueError):
    """The equations do not determine the unknown `name`."""

    def __init__(self, name: str, text: str) -> None:
        super().__init__(text)
        self.name = name


def solve_linear(
    matrix: Sequence[Sequence[Expression]], b: Sequence[Expression]
) -> list[Expression]:
    """Solve a small linear system of formulas by Cramer's rule."""

    @cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Expression:
        result = number(not rows)
        for j, column in enumerate(columns):
            if not (entry := matrix[rows[0]][column]).zero:
                term = entry * minor(rows[1:], columns[:j] + columns[j + 1 :])
                result = result - term if j % 2 else result + term
        return result

    every = tuple(range(len(b)))
    inverse = 1 / minor(every, every)
    solution = []
    for j in every:
        others = every[:j] + every[j + 1 :]
        terms = ((-1) ** (i + j) * minor(every[:i] + every[i + 1 :], others) * b[i] for i in every)
        solution.append(sum(terms, number(0)) * inverse)
    return solution


class _Solved(NamedTuple):
    arguments: np.ndarray  # [argument, point]
    roots: np.ndarray  # [unknown, point]


class System:
    """Equations that are solved together. Their arguments are the parts free of the unknowns."""

    def __init__(self, equations: Sequence[Expression], guesses: Mapping[str, Expression]) -> None:
        parts = data_parts([*equations, *guesses.values()], guesses)
        parts = [part for part in parts if not part.constant]
        self.arguments = parts or [number(0)]
        self._given = [f"argument,{i}" for i in range(len(self.arguments))]
        self.unknowns = list(guesses)
        stand_ins = {a: symbol(n) for a, n in zip(parts, self._given, strict=False)}
        self._equations, self._guesses = (
            [formula.rewrite(lambda old, new: stand_ins.get(old, new)) for formula in formulas]
            for formulas in (equations, guesses.values())
        )
        self._jacobian = [[e.derivative(z) for z in self.unknowns] for e in self._equations]
        self._steps = solve_linear(self._jacobian, self._equations)
        self._past: deque[_Solved] = deque(maxlen=REMEMBERED)
        self._last: tuple[Sequence[Any], np.ndarray] = ((), np.zeros(0))
        identity = [id(formula) for formula in (*self._equations, *self._guesses)]
        self._roots = [Root(self, index, identity) for index in range(len(guesses))]

    def solution(self) -> list[Expression]:
        """Return the formula of each unknown: in closed form, if the equations are linear."""
        if all(a.variables.isdisjoint(self.unknowns) for row in self._jacobian for a in row):
            return self._at(
                [-step for step in self._steps], self.arguments, [0.0] * len(self._roots)
            )
        return self.roots(self.arguments)

    def roots(self, arguments: Sequence[Expression]) -> list[Expression]:
        """Return the nodes of the unknowns, for these arguments."""
        return [apply(root, *arguments) for root in self._roots]

    def _at(
        self, formulas: Sequence[Expression], arguments: Sequence[Any], unknowns: Sequence[Any]
    ) -> list[Expression]:
        values = dict(zip([*self._given, *self.unknowns], [*arguments, *unknowns], strict=True))
        return [formula.substitute(values) for formula in formulas]

    @cached_property
    def _sensitivities(self) -> list[list[Expression]]:
        """[argument][unknown]: the derivatives of the unknowns."""
        columns = ([-e.derivative(name) for e in self._equations] for name in self._given)
        return [solve_linear(self._jacobian, column) for column in columns]

    def partial(self, index: int, arguments: Sequence[Expression], by: int) -> Expression:
        """Return the derivative of one unknown by one argument."""
        return self._at([self._sensitivities[by][index]], arguments, self.roots(arguments))[0]

    @cached_property
    def _programs(self) -> list[tuple[Program, list[Any]]]:
        """Those of Newton's steps, without and with the squared residual; each with its numbers."""
        squares = sum((equation * equation for equation in self._equations), number(0))
        varying = [*self._given, *self.unknowns]
        programs = (Program(outputs, varying) for outputs in (self._steps, [*self._steps, squares]))
        return [(program, program.bind({})) for program in programs]

    def _step(
        self, arguments: np.ndarray, z: np.ndarray, with_residual: bool = False
    ) -> np.ndarray:
        program, numbers = self._programs[with_residual]
        values = dict(zip([*self._given, *self.unknowns], [*arguments, *z], strict=True))
        found = program.run([*numbers, *(values[name] for name in program.inputs)])
        return np.array(np.broadcast_arrays(z[0], *found)[1:])

    def solve(self, given: Sequence[Any]) -> np.ndarray:
        """Return the roots [unknown, ...] for arrays of the arguments; NaN where none is found."""
        before, roots = self._last
        if len(before) == len(given) and all(a is b for a, b in zip(before, given, strict=True)):
            return roots  # for the node of another unknown
        stacked = np.array(np.broadcast_arrays(*given), float)
        arguments = stacked.reshape(len(given), -1)
        with np.errstate(all="ignore"):
            roots = self._solve(arguments).reshape(len(self._roots), *stacked.shape[1:])
        self._last = (given, roots)
        return roots

    def _solve(self, arguments: np.ndarray) -> np.ndarray:
        """Go on from the nearest solution that is kept; where that is slow, from the guesses."""
        if not (past := self._nearest(arguments)):
            roots = np.full((len(self._roots), arguments.shape[1]), np.nan)
        elif np.array_equal(past.arguments, arguments):
            return past.roots
        else:
            roots = self._undamped(arguments, past.roots)
        if (left := np.flatnonzero(np.isnan(roots[0]))).size:
            values = dict(zip(self._given, arguments[:, left], strict=True))
            guesses = [np.broadcast_to(guess(**values), left.shape) for guess in self._guesses]
            roots[:, left] = self._damped(arguments[:, left], np.array(guesses))
        self._past.append(_Solved(arguments, roots))
        return roots

    def _nearest(self, arguments: np.ndarray) -> _Solved | None:
        some = slice(None, None, arguments.shape[1] // REMEMBERED + 1)
        alike = [past for past in self._past if past.arguments.shape == arguments.shape]
        if not (alike and arguments.size):
            return None
        gaps = abs(np.array([past.arguments[:, some] for past in alike]) - arguments[:, some])
        return alike[np.nan_to_num(gaps.sum(axis=(1, 2)), nan=np.inf).argmin()]

    def _undamped(self, arguments: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Take a few of Newton's steps, and give up the points at which they are not enough."""
        z, largest = z.copy(), _largest(z)
        before = np.zeros(z.shape[1])
        points: Any = slice(None)
        for _ in range(QUICK_STEPS):
            step = self._step(arguments[:, points], z[:, points])
            z[:, points] -= step
            size = _relative(step, z[:, points], largest)
            going = ~_converged(size, before)
            if not going.any():
                return z
            if 2 * going.sum() < len(going):
                points, size = np.arange(z.shape[1])[points][going], size[going]
                going = going[going]
            before = size
        z[:, np.arange(z.shape[1])[points][going]] = np.nan
        return z

    def _damped(self, arguments: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Take Newton's steps, each cut until the next step or the residual is smaller."""
        roots = np.full(z.shape, np.nan)
        points = np.arange(z.shape[1])
        found = self._step(arguments, z, True)
        before, share = np.zeros(len(points)), np.ones(len(points))
        largest = _largest(z)
        for _ in range(MOST_ITERATIONS // 2):
            size = _relative(found[:-1], z, largest)
            noise = (size < NEARLY) | (abs(found[:-1]) < NOISE * largest).all(axis=0)
            done = _converged(size, before) | (noise & (share < 1 / 4))
            roots[:, points[done]] = settled = (z - found[:-1])[:, done]
            largest = np.maximum(largest, _largest(settled))
            stuck = share * np.maximum(size, 1) < FLAT**0.5  # at the edge of the equations' domain
            kept = np.flatnonzero(~done & np.isfinite(size) & ~stuck)
            if not kept.size:
                break
            points, share, size = points[kept], share[kept], size[kept]
            arguments, z, found = (a[:, kept] for a in (arguments, z, found))
            trial = z - share * found[:-1]
            after = self._step(arguments, trial, True)
            new = _relative(after[:-1], z, largest)
            good = np.isfinite(new) & ((new < size) | (after[-1] < found[-1]))
            z, found = np.where(good, trial, z), np.where(good, after, found)
            before = np.where(good & (share == 1), size, 0)
            share = np.where(good, np.minimum(2 * share, 1), share / 4)
        return roots


def _largest(z: np.ndarray) -> np.ndarray:
    """Return the size of each unknown over all points."""
    return np.fmax.reduce(abs(z), axis=1, keepdims=True, initial=0)


def _relative(step: np.ndarray, z: np.ndarray, largest: np.ndarray) -> np.ndarray:
    """Return the relative size of a step. Where an unknown passes zero, the last digit is none."""
    return (np.maximum(abs(step) - np.spacing(largest), 0) / (abs(z) + TINY)).max(axis=0)


def _converged(size: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Mark where a step of this size leaves only round-off, after a whole one of size `before`."""
    return (size < NOISE) | ((size < FLAT**0.5) & (size * size * size < NOISE * before * before))


class Root(Operation):
    """The operation that gives one unknown of a system."""

    iterates = True
    system: System
    position: int

    def __new__(cls, system: System, position: int, identity: list[int]) -> "Root":
        root = super().__new__(cls, f"root {position} of {identity}")
        root.system, root.position = system, position
        return root

    def __call__(self, *arguments: Any) -> Any:
        """Evaluate it on arrays."""
        return self.system.solve(arguments)[self.position]

    def partial(self, arguments: Sequence[Expression], by: int) -> Expression:
        """Return its derivative by one argument."""
        return self.system.partial(self.position, arguments, by)


def solve_pointwise(
    equations: Mapping[str, Expression], guesses: Mapping[str, Expression]
) -> dict[str, Expression]:
    """Return the formula of each unknown, from as many formulas that are to be zero.

    Raises:
        Undetermined: The equations cannot determine some unknown, whatever the fields are.
    """
    from scipy.sparse import csgraph, csr_array

    names = list(equations)
    uses = np.array([[not e.derivative(z).zero for z in names] for e in equations.values()])
    owners = csgraph.maximum_bipartite_matching(csr_array(uses))
    for column in np.flatnonzero(owners < 0):
        name = names[column]
        why = "too few equations have it" if uses[:, column].any() else "no equation has it"
        raise Undetermined(name, f"nothing determines {name}, since {why}; give it one of its own")
    uses = uses[owners]
    _, groups = csgraph.connected_components(csr_array(uses), connection="strong")
    needs = {g: set(groups[uses[groups == g].any(axis=0)]) - {g} for g in groups}
    solved: dict[str, Expression] = {}
    for group in TopologicalSorter(needs).static_order():
        members = np.flatnonzero(groups == group)
        if len(members) > COUPLED_UNKNOWNS:
            text = f"{len(members)} unknowns are coupled, but the limit is {COUPLED_UNKNOWNS}"
            raise Undetermined(names[members[0]], f"{text}; eliminate some by hand")
        own = [equations[names[owners[i]]].substitute(solved) for i in members]
        system = System(own, {names[i]: guesses[names[i]] for i in members})
        solved |= dict(zip(system.unknowns, system.solution(), strict=True))
    return {name: solved[name] for name in names}
