"""The laws sorted for evaluation on arrays, with their derivatives.

Terms that are a number times an unknown need no quadrature, and those without an unknown are
needed once a slab. Only the rest is evaluated at the quadrature points again and again.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

from ..formula.expression import SUM, Expression
from ..formula.program import Program
from ..model import VALUE, ZERO, Problem, Slot, multiplied_out, output_slots


class Linear(NamedTuple):
    output: Slot
    input: Slot
    factor: float


class Formulas[Key]:
    """Formulas in the unknowns, each under a key."""

    def __init__(self, formulas: Mapping[Key, Expression], problem: Problem) -> None:
        self.formulas = {key: formula for key, formula in formulas.items() if not formula.zero}
        self._problem = problem
        self._slots = slots = problem.slots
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


class FamilySum(NamedTuple):
    """A sum over a family. Its part of the Jacobian is the product of these two, of rank one."""

    outputs: Formulas[Slot]  # the derivative of each by the sum
    inputs: Formulas[Slot]  # that of the sum by each slot of a member


class Kernel:
    """The terms of all laws, sorted into `linear` ones, `data`, and the `rest`."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        slots = problem.slots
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
        laws = range(len(problem.laws))
        self.linear_by_law = [tuple(t for t in self.linear if t.output.law == i) for i in laws]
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

    @cached_property
    def jacobian(self) -> Formulas[tuple[Slot, Slot]]:
        """The derivatives of the `rest`, but for what members contribute through the `sums`."""
        return self._entries(own=False) if self._problem.members else self.rest.derivatives

    @cached_property
    def with_diagonal(self) -> Formulas[tuple[Slot, Slot]]:
        """Those, with the whole derivative of each member's laws by itself: for preconditioners."""
        return self._entries(own=True) if self._problem.members else self.rest.derivatives

    def _entries(self, own: bool) -> Formulas[tuple[Slot, Slot]]:
        problem, entries = self._problem, {}
        for output, formula in self.rest.formulas.items():
            outer = {node.name: node for node in formula.outer}
            whole = problem.block_of(output.law).indices if own else []
            for name, slot in problem.slots.items():
                if name not in formula.variables:
                    continue
                if (
                    slot.law in whole
                    or slot.law not in problem.members
                    or output.law in problem.numbers
                ):
                    entries[output, slot] = formula.derivative(name)
                elif name in outer:
                    entries[output, slot] = formula.partial(outer[name])
        return Formulas(entries, problem)

    @cached_property
    def sums(self) -> list[FamilySum]:
        """The sums over families through which members act on the laws. A number's has none."""
        problem = self._problem
        outputs: dict[Expression, dict[Slot, Expression]] = defaultdict(dict)
        for output, formula in self.rest.formulas.items() if problem.members else ():
            for node in formula.outer if output.law not in problem.numbers else ():
                if node.op == SUM:
                    outputs[node][output] = formula.partial(node)
        slots = {name: slot for name, slot in problem.slots.items() if slot.law in problem.members}
        sums = []
        for node, of_node in outputs.items():
            inputs = {slot: node.derivative(n) for n, slot in slots.items() if n in node.variables}
            sums.append(FamilySum(Formulas(of_node, problem), Formulas(inputs, problem)))
        return [item for item in sums if item.outputs.formulas and item.inputs.formulas]
