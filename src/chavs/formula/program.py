"""Several formulas evaluated together on arrays, again and again."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from ..kernels.build import compiled
from ..runtime.budgets import BLOCK
from .bytecode import Bytecode, Input, Output
from .expression import Expression, Operation, evaluate_all, function_of, nodes

ONE = np.ones((1, 1))
FEW_POINTS = 2000  # below which NumPy is as fast as the kernel, whose instructions must be made


def data_parts(outputs: Sequence[Expression], varying: Collection[str]) -> list[Expression]:
    """List the largest subformulas in which nothing `varying` occurs, numbers included."""
    live = [node for node in nodes(outputs) if not node.variables.isdisjoint(varying)]
    parts = dict.fromkeys([*outputs, *(argument for node in live for argument in node.args)])
    return [part for part in parts if part.variables.isdisjoint(varying)]


@cache
def blocks(shape: tuple[int, ...], points: int) -> list[tuple[slice, ...]]:
    """Cut an array into pieces that have about so many points, and lie together in memory."""

    def pieces(shape: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
        inner = math.prod(shape[1:])
        count = -(-shape[0] * inner // points)
        step = max(-(-shape[0] // max(count, 1)), 1)
        for i in range(0, shape[0], step):
            if inner > 2 * points:
                yield from ((slice(i, i + 1), *rest) for rest in pieces(shape[1:]))
            else:
                yield (slice(i, i + step), *[slice(None)] * (len(shape) - 1))

    return list(pieces(shape)) if all(shape) else []


class Program:
    """What the formulas share is computed once, and so is all that does not vary between calls."""

    def __init__(self, outputs: Sequence[Expression], varying: Collection[str]) -> None:
        self._formulas = list(outputs)
        self._data = data_parts(outputs, varying)
        live = [node for node in nodes(outputs) if not node.variables.isdisjoint(varying)]
        symbols = [node for node in live if not node.args]
        self._known = [*self._data, *symbols]
        self._operations = [node for node in live if node.args]
        self.inputs = [node.name for node in symbols]
        self._place = {node: i for i, node in enumerate([*self._known, *self._operations])}
        self._outputs = [self._place[node] for node in outputs]
        # Newton's method for an unknown at each point costs far more than the formulas around it.
        self._iterates = any(isinstance(n.op, Operation) and n.op.iterates for n in live)
        self._bytecodes: dict[tuple[tuple[int, ...], tuple[bool, ...]], Bytecode] = {}

    def bind(self, values: Mapping[str, Any]) -> list[Any]:
        """Evaluate the parts that do not vary, from the values of their variables."""
        if all(part.constant for part in self._data):
            return [part.value for part in self._data]
        return evaluate_all(self._data, values)

    def __call__(self, data: Sequence[Any], inputs: Sequence[np.ndarray]) -> list[Any]:
        """Evaluate the outputs, from what `bind` gave and an array for each of `self.inputs`."""
        known = [*data, *inputs]
        shape = np.broadcast_shapes(*map(np.shape, known))
        small = math.prod(shape) < (FEW_POINTS if compiled() else 2 * BLOCK)
        if small or len(self._operations) < 2 or (len(shape) < 2 and self._iterates):
            with np.errstate(all="ignore"):
                return self.run(known)
        results = {i: known[i] if i < len(known) else np.empty(shape) for i in self._outputs}
        ports = [(_whole(a, shape), ONE) if np.ndim(a) else a for a in known]
        firsts = {self._outputs.index(i): a for i, a in results.items() if i >= len(known)}
        self.fill(ports, {index: (a[None], ONE, 0.0) for index, a in firsts.items()})
        return [results[index] for index in self._outputs]

    def fill(self, known: Sequence[Input | float], outputs: Mapping[int, Output]) -> None:
        """Evaluate some outputs at the nodes in time, and combine their values there.

        Each of the data and inputs is a number, or an array [row, point...] with the matrix from
        its rows to the nodes. Each output is an array with the matrix from the nodes to its rows,
        and a number to subtract first. The points go a few at a time, so that no value at a node
        leaves the cache.
        """
        arrays = tuple(isinstance(item, tuple) for item in known)
        if not outputs or not next(iter(outputs.values()))[0].size:
            return
        if (module := compiled()) and not self._iterates:
            if (key := (tuple(outputs), arrays)) not in self._bytecodes:
                formulas = [self._formulas[index] for index in outputs]
                self._bytecodes[key] = Bytecode(
                    formulas, dict(zip(self._known, arrays, strict=True))
                )
            numbers = [item for item in known if not isinstance(item, tuple)]
            ports = [item for item in known if isinstance(item, tuple)]
            self._bytecodes[key].run(module, numbers, ports, list(outputs.values()))
            return
        out, matrix, _ = next(iter(outputs.values()))
        with np.errstate(all="ignore"):
            for block in blocks(out.shape[1:], BLOCK // matrix.shape[1]):
                piece = (slice(None), *block)
                results = self.run(
                    [_mixed(a[1], a[0][piece]) if isinstance(a, tuple) else a for a in known]
                )
                for index, (out, matrix, less) in outputs.items():
                    values = results[index] - less if less else results[index]
                    if np.ndim(values):
                        out[piece] = _mixed(matrix, values)
                    else:
                        out[piece].T[...] = values * matrix.sum(axis=1)

    @cached_property
    def _steps(self) -> list[tuple[Callable[..., Any], list[int], list[int]]]:
        """Each operation's function, its arguments, and those that nothing later needs."""
        place, kept = self._place, set(self._formulas)
        last_use = {argument: node for node in self._operations for argument in node.args}
        return [
            (
                function_of(node.op),
                [place[a] for a in node.args],
                [place[a] for a in node.args if last_use[a] is node and a not in kept],
            )
            for node in self._operations
        ]

    def run(self, known: list[Any]) -> list[Any]:
        """Evaluate the outputs with NumPy, from a list of data and inputs, which it uses up."""
        for function, arguments, spent in self._steps:
            known.append(function(*[known[i] for i in arguments]))
            for i in spent:
                known[i] = None
        return [known[i] for i in self._outputs]


def _whole(a: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.broadcast_to(np.asarray(a, float), shape)[None]


def _mixed(matrix: np.ndarray, a: np.ndarray) -> np.ndarray:
    if matrix is ONE:
        return np.asarray(a, float)
    return (matrix @ a.reshape(len(a), -1)).reshape(-1, *a.shape[1:])
