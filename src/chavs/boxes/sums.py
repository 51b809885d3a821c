"""The part of the Jacobian on a box that goes through one sum over a family."""

from collections import defaultdict
from collections.abc import Callable, Collection

import numpy as np

from ..kernels.sums import Term, combined
from ..method import FamilySum, Formulas
from ..model import Slot
from .pointwise import BoxUnknowns


class SumDerivative:
    """Holds the sum's two factors at the nodes in time. `rows` and `columns` scale the laws."""

    def __init__(
        self,
        unknowns: BoxUnknowns,
        factors: FamilySum,
        laws: Collection[int],
        rows: np.ndarray,
        columns: np.ndarray,
        dtype: np.dtype,
    ) -> None:
        slab, space = unknowns.slab, unknowns.space
        nodes = np.eye(len(slab.times))

        def at_nodes(formulas: Formulas[Slot], units: np.ndarray) -> dict[Slot, np.ndarray]:
            slots = [slot for slot in formulas.formulas if slot.law in laws]
            scales = {s: nodes * units[s.law] * space.part(s.in_space.part)[1] for s in slots}
            return unknowns.summed(formulas.only(slots), scales, dtype) if slots else {}

        self.inputs = at_nodes(factors.inputs, columns)
        self.outputs = at_nodes(factors.outputs, 1 / rows)
        self._tables = {slot: slab.tables(slot)[0].astype(dtype) for slot in self.inputs}
        self._test = slab.basis.test.astype(dtype)
        self._by_law: dict[int, list[Slot]] = defaultdict(list)
        for slot in self.outputs:
            self._by_law[slot.law].append(slot)

    def change(self, step: Callable[[Slot], np.ndarray]) -> np.ndarray:
        """Return the sum's change at the nodes, from a step's coefficients at the points."""
        first = next(iter(self.inputs.values()))
        terms: list[Term] = [
            (step(slot.in_space), self._tables[slot], entry[:, None])
            for slot, entry in self.inputs.items()
        ]
        return combined(terms, first.shape, first.dtype)

    def add_products(self, law: int, change: np.ndarray, products: dict[str, list[Term]]) -> None:
        """Add what that change does to the tested modes of each part of a law."""
        for slot in self._by_law[law]:
            products[slot.part].append((change, self._test, self.outputs[slot][None]))
