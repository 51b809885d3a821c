"""The laws sorted for evaluation on arrays, with their derivatives.

Terms that are a number times an unknown need no quadrature, and those without an unknown are
needed once a slab. Only the rest is evaluated at the quadrature points again and again.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

from ..formula.expression import Expression
from ..formula.program import Program
from ..model import VALUE, ZERO, Problem, Slot, input_slots, multiplied_out, output_slots


class Linear(NamedTuple):
    output: Slot
    input: Slot
    factor: float


class Formulas[Key]:
    """Formulas in the unknowns, each under a key."""

    def __init__(self, formulas: Mapping[Key, Expression], problem: Problem) -> None:
        self.formulas = {key: formula for key, formula in formulas.items() if not formula.zero}
        self._problem = problem
        self._slots = slots = input_slots(problem.laws)
        self._parts: dict[tuple[Key, ...], Formulas[Key]] = {}
        short = [multiplied_out(formula, problem.wells) for formula in self.formulas.values()]
        self.program = Program(short, slots)
        self.inputs = [slots[name] for name in self.program.inputs]

    @cached_property
    def derivatives(self) -> "Formulas[tuple[Key, Slot]]":
        """The derivative of each formula by each slot that it depends on."""
        pairs = product(self.formulas.items(), self._slots.items())
        entries = {(k, slot): f.derivative(n) for (k, f), (n, slot) in pairs if n in f.variables}
        return Formulas(entries, self._problem)

    def only(self, keys: Sequence[Key]) -> "Formulas[Key]":
        """Return the formulas under these keys. The choice is cached."""
        if len(keys) == len(self.formulas):
            return self
        if (chosen := tuple(keys)) not in self._parts:
            self._parts[chosen] = Formulas({key: self.formulas[key] for key in keys}, self._problem)
        return self._parts[chosen]


class Kernel:
    """The terms of all laws, sorted into `linear` ones, `data`, and the `rest`."""

    def __init__(self, problem: Problem) -> None:
        slots = input_slots(problem.laws)
        factors: dict[tuple[Slot, Slot], float] = defaultdict(float)
        self.data: dict[Slot, Expression] = {}
        rest: dict[Slot, Expression] = {}
        for output, formula in output_slots(problem.laws).items():
            for factor, node in formula.terms(slots):
                if node.name in slots:
                    factors[output, slots[node.name]] += factor
                elif not node.zero:
                    kind = self.data if node.variables.isdisjoint(slots) else rest
                    kind[output] = kind.get(output, ZERO) + factor * node
        self.linear = [Linear(*pair, factor) for pair, factor in factors.items() if factor]
        self.rest = Formulas(rest, problem)
        self.walls = [Formulas(dict(enumerate(c.natural)), problem) for c in problem.conditions]
        self.margins = Formulas(dict(enumerate(problem.bounds.margins)), problem)
        # The laws whose F is more than a gradient, which has one degree less than the unknowns.
        full = [
            *self.data,
            *rest,
            *(t.output for t in self.linear if t.input.in_space.part == VALUE),
        ]
        self.full_fluxes = {slot.law for slot in full if slot.part != VALUE}
