"""Formulas as instructions for the vector kernel in kernels/formulas.h.

A register holds one subformula on a few points, at every node in time. Arithmetic stays in C, and
NumPy is called back for the other functions, with more points at once.
"""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from ctypes import addressof, c_char
from functools import cached_property
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from ..runtime.budgets import BLOCK
from .expression import SUM, Expression, Operation, function_of, nodes

(LOAD, STORE, CALL, ADD, SUBTRACT, MULTIPLY, DIVIDE, MULTIPLY_ADD) = range(8)
(LESS, AT_MOST, EQUAL, UNEQUAL, WHERE, LEAST, GREATEST, ROOT) = range(8, 16)
DIRECT = {"+": ADD, "-": SUBTRACT, "*": MULTIPLY, "/": DIVIDE, "<": LESS, "<=": AT_MOST}
DIRECT |= {"==": EQUAL, "!=": UNEQUAL, "where": WHERE, "min": LEAST, "max": GREATEST, "sqrt": ROOT}
MOST_POWER = 16  # that is multiplied out, as are its halves and reciprocals
CACHE_VALUES = 3000  # of all registers together, so that they stay in the first-level cache
CALL_VALUES = 2048  # of a register that NumPy is called for, so that the call itself costs little
GROUP = 32  # points that the widest kernel takes at once
Input = tuple[np.ndarray, np.ndarray]  # an array [row, point...], and the matrix [node, row]
Output = tuple[np.ndarray, np.ndarray, float]  # an array, the matrix [row, node], and a number


class Step(NamedTuple):
    """One instruction. An argument is an earlier step's place, or below zero that of a number."""

    operation: int
    arguments: tuple[int, ...] = ()
    detail: Any = None  # the number of an input or an output, or the function to call


class _Translation:
    """The steps that compute some outputs from the `known` subformulas."""

    def __init__(self, outputs: Sequence[Expression], known: dict[Expression, bool]) -> None:
        """`known` says of each whether it is an array. The others are numbers."""
        self.steps: list[Step] = []
        self.literals: list[float] = []
        self._arrays = {node: i for i, node in enumerate(n for n in known if known[n])}
        self._places = {node: -1 - i for i, node in enumerate(n for n in known if not known[n])}
        self._given = len(self._places)
        for index, output in enumerate(outputs):
            for node in nodes([output], lambda n: n not in known and n not in self._places):
                if node not in known and node not in self._places:
                    self._places[node] = self._translated(node)
            self._add(STORE, self._place(output), detail=len(self._arrays) + index)

    def _add(self, operation: int, *arguments: int, detail: Any = None) -> int:
        self.steps.append(Step(operation, arguments, detail))
        return len(self.steps) - 1

    def _number(self, value: float) -> int:
        if value not in self.literals:
            self.literals.append(value)
        return -1 - self._given - self.literals.index(value)

    def _place(self, node: Expression) -> int:
        if node not in self._places:
            self._places[node] = self._add(LOAD, detail=self._arrays[node])
        return self._places[node]

    def _power(self, base: int, exponent: float) -> int:
        if exponent < 0:
            return self._add(DIVIDE, self._number(1), self._power(base, -exponent))
        if exponent % 1:
            root = self._add(ROOT, base)
            return (
                self._add(MULTIPLY, self._power(base, exponent // 1), root)
                if exponent > 1
                else root
            )
        if exponent == 1:
            return base
        half = self._power(base, exponent // 2)
        square = self._add(MULTIPLY, half, half)
        return self._add(MULTIPLY, square, base) if exponent % 2 else square

    def _translated(self, node: Expression) -> int:
        add, number = self._add, self._number
        arguments = list(map(self._place, node.args))
        a, b, last = arguments[0], arguments[-1], node.args[-1].value
        match node.op:
            case Operation():
                pass
            case op if op in DIRECT:
                return add(DIRECT[op], *arguments)
            case op if op == SUM:
                return a
            case ">" | ">=":
                return add(LESS if node.op == ">" else AT_MOST, b, a)
            case "^" if 0 < abs(last) <= MOST_POWER and 2 * last % 1 == 0:
                return self._power(a, last)
            case "abs":
                return add(GREATEST, a, add(SUBTRACT, number(0), a))
            case "and" | "or":
                truths = (add(UNEQUAL, operand, number(0)) for operand in (a, b))
                return add(MULTIPLY if node.op == "and" else GREATEST, *truths)
        return add(CALL, *arguments, detail=function_of(node.op))


def _fused(steps: list[Step]) -> dict[int, Step]:
    """Join each product that is only added to something with that sum."""
    uses = np.bincount(
        [a for step in steps for a in step.arguments if a >= 0], minlength=len(steps)
    )
    result = dict(enumerate(steps))
    for place, (operation, arguments, _) in enumerate(steps):
        for a, other in zip(arguments, arguments[::-1], strict=True) if operation == ADD else ():
            if a >= 0 and uses[a] == 1 and steps[a].operation == MULTIPLY:
                result[place] = Step(MULTIPLY_ADD, (*result.pop(a).arguments, other))
                break
    return result


class Bytecode:
    """Evaluates `outputs` from the `known` subformulas, of which some are arrays."""

    def __init__(self, outputs: Sequence[Expression], known: dict[Expression, bool]) -> None:
        translation = _Translation(outputs, known)
        self._literals = translation.literals
        steps = _fused(translation.steps)
        last_use = {a: place for place, step in steps.items() for a in step.arguments}
        registers: dict[int, int] = {}
        free: list[int] = []
        self._count = 0
        self._calls: list[tuple[Callable[..., Any], int, list[int]]] = []
        code = []
        for place, (operation, arguments, detail) in steps.items():
            given = [registers.get(a, a) for a in arguments]
            free += [registers[a] for a in set(arguments) if a >= 0 and last_use[a] == place]
            result = detail
            if operation != STORE:
                registers[place] = result = free.pop() if free else self._count
                self._count = max(self._count, result + 1)
            if operation == CALL:
                self._calls.append((detail, result, given))
            given = {LOAD: [detail], CALL: [len(self._calls) - 1]}.get(operation, given)
            code.append([operation, result, *given, *[0] * (3 - len(given))])
        self._code = np.array(code, np.intc).tobytes()

    @cached_property
    def _values(self) -> int:
        """How many values a register should hold."""
        if any(isinstance(function, Operation) for function, *_ in self._calls):
            return BLOCK
        return CALL_VALUES if self._calls else min(CACHE_VALUES // max(self._count, 1), 512)

    def run(
        self, module: ModuleType, numbers: list[float], inputs: list[Input], outputs: list[Output]
    ) -> None:
        """Fill the outputs. `numbers` and `inputs` have the order of the known subformulas."""
        out, matrix, _ = outputs[0]
        nodes, points = matrix.shape[-1], out.size // len(matrix)
        width = GROUP * max(min(self._values // nodes // GROUP, -(-points // GROUP)), 1)
        registers = _aligned(self._count, nodes * width)
        values = np.array([*numbers, *self._literals], float)

        def call(index: int) -> None:
            function, result, given = self._calls[index]
            arguments = [registers[a] if a >= 0 else float(values[-1 - a]) for a in given]
            if isinstance(function, np.ufunc):
                function(*arguments, out=registers[result])
            else:
                registers[result] = function(*arguments)

        with np.errstate(all="ignore") if self._calls else nullcontext():
            ports = [*inputs, *outputs]
            module.evaluate(
                self._code, values, ports, len(inputs), registers, nodes, width, points, call
            )


def _aligned(rows: int, columns: int) -> np.ndarray:
    """Return an empty array that begins on a cache line."""
    memory = np.empty(rows * columns + 8)
    first = -addressof(c_char.from_buffer(memory)) // 8 % 8
    return memory[first : first + rows * columns].reshape(rows, columns)
