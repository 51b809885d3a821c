"""Several formulas evaluated together on arrays, again and again."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ..runtime.budgets import BLOCK
from .expression import Expression, evaluate_all, function_of, nodes


def data_parts(outputs: Sequence[Expression], varying: Collection[str]) -> list[Expression]:
    """List the largest subformulas in which nothing `varying` occurs, numbers included."""
    live = [node for node in nodes(outputs) if not node.variables.isdisjoint(varying)]
    parts = dict.fromkeys([*outputs, *(argument for node in live for argument in node.args)])
    return [part for part in parts if part.variables.isdisjoint(varying)]


class Program:
    """What the formulas share is computed once, and so is all that does not vary between calls."""

    def __init__(self, outputs: Sequence[Expression], varying: Collection[str]) -> None:
        self._data = data_parts(outputs, varying)
        live = [node for node in nodes(outputs) if not node.variables.isdisjoint(varying)]
        symbols = [node for node in live if not node.args]
        operations = [node for node in live if node.args]
        self.inputs = [node.name for node in symbols]
        place = {node: i for i, node in enumerate([*self._data, *symbols, *operations])}
        self._outputs = [place[node] for node in outputs]
        last_use = {argument: node for node in operations for argument in node.args}
        self._steps: list[tuple[Callable[..., Any], list[int], list[int]]] = []
        for node in operations:
            spent = [place[a] for a in node.args if last_use[a] is node and a not in outputs]
            self._steps.append((function_of(node.op), [place[a] for a in node.args], spent))

    def bind(self, values: Mapping[str, Any]) -> list[Any]:
        """Evaluate the parts that do not vary, from the values of their variables."""
        return evaluate_all(self._data, values)

    def __call__(self, data: Sequence[Any], inputs: Sequence[np.ndarray]) -> list[Any]:
        """Evaluate the outputs, from what `bind` gave and an array for each of `self.inputs`.

        Large arrays are taken a block at a time, so that what lies between stays in the cache.
        """
        known = [*data, *inputs]
        shape = np.broadcast_shapes(*map(np.shape, known))
        with np.errstate(all="ignore"):
            if len(shape) < 2 or np.prod(shape) < 2 * BLOCK or len(self._steps) < 3:
                return self.run(known)
            known = [np.broadcast_to(a, shape) if np.ndim(a) else a for a in known]
            results = [known[i] if i < len(known) else np.empty(shape) for i in self._outputs]
            rows = max(1, BLOCK // shape[-1])
            for *lead, group in np.ndindex(*shape[:-2], -(-shape[-2] // rows)):
                block = (*lead, slice(group * rows, (group + 1) * rows))
                parts = self.run([a[block] if np.ndim(a) else a for a in known])
                for index, result, part in zip(self._outputs, results, parts, strict=True):
                    if index >= len(known):
                        result[block] = part
        return results

    def run(self, known: list[Any]) -> list[Any]:
        """Evaluate the outputs at once, from a list of data and inputs, which it uses up."""
        for function, arguments, spent in self._steps:
            known.append(function(*[known[i] for i in arguments]))
            for i in spent:
                known[i] = None
        return [known[i] for i in self._outputs]
