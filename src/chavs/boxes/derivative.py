"""The Jacobian of the laws on a box, as small matrices in time at each point or mode."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..fem import mix
from ..kernels.sums import Term, combined
from ..model import RATE, VALUE, Slot
from ..runtime import timing
from .collocation import differentiated
from .planes import Planes
from .pointwise import BoxUnknowns, collocated
from .sums import SumDerivative

MOST_TERMS = 3  # of a law, whose arrays wait to be added up together
Entry = tuple[Slot, Slot]  # an output of the laws, and an unknown that it depends on
WallEntries = Mapping[int, Mapping[tuple[int, Slot], Any]]  # by patch, law and unknown


class Remainder(NamedTuple):
    """What to leave out of L, and how to scale it."""

    laws: Collection[int]  # the others are neither tested nor changed
    frozen: Mapping[Entry, float]  # a constant for some of the derivatives that vary
    inverted: Collection[Entry]  # the linear terms to leave out
    rows: np.ndarray  # the unit of each law's residual
    columns: np.ndarray  # and of its unknown


def each(matrices: np.ndarray, a: np.ndarray) -> np.ndarray:
    """Apply a matrix in time at each point or mode: matrices[i, j, ...] times a[j, ...]."""
    return combined([(a, 1, matrices)], (len(matrices), *a.shape[1:]), np.result_type(matrices, a))


class Derivative:
    """L as small matrices in time, for each mode or point, with the box's lengths in them.

    With a `remainder` it is L - P, in single precision and scaled to be free of units.
    """

    @timing.phase("assembly")
    def __init__(
        self, unknowns: BoxUnknowns, wall_entries: WallEntries, remainder: Remainder | None = None
    ) -> None:
        self.slab = slab = unknowns.slab
        self.walls = unknowns.walls
        self.space = space = unknowns.space
        self.dtype = np.dtype(np.float32 if remainder else float)
        ones = np.ones(len(slab.start_dofs))
        laws, frozen, inverted, rows, columns = remainder or (range(len(ones)), {}, (), ones, ones)
        k = slab.basis.k

        def scale(output: Slot, slot: Slot) -> float:
            lengths = space.part(output.part)[1] * space.part(slot.in_space.part)[1]
            return lengths * columns[slot.law] / rows[output.law]

        def sums(output: Slot, slot: Slot) -> np.ndarray:
            """[tested mode and coefficient, node]"""
            products = slab.basis.test[:, None] * slab.tables(slot)[0].T
            return products.reshape(k * k, -1) * scale(output, slot)

        self._linear = [
            (output, slot.in_space, factor * scale(output, slot) * slab.tables(slot)[1])
            for output, slot, factor in slab.kernel.linear
            if output.law in laws and slot.law in laws and (output, slot) not in inverted
        ]
        formulas = slab.kernel.jacobian
        for (output, slot), mean in frozen.items():
            if (output, slot) not in formulas.formulas:  # it lies wholly within a sum
                matrix = -mean * scale(output, slot) * slab.tables(slot)[1]
                self._linear.append((output, slot.in_space, matrix))
        by_sums = (
            SumDerivative(unknowns, item, laws, rows, columns, self.dtype)
            for item in slab.kernel.sums
        )
        self._sums = [item for item in by_sums if item.inputs and item.outputs]
        keys = [key for key in formulas.formulas if key[0].law in laws and key[1].law in laws]
        # Entries that differ by a factor alone, as most of a stiffness do, are kept once.
        alike: dict[tuple[Any, ...], Entry] = {}
        self._inputs: dict[tuple[Slot, Entry], list[tuple[Slot, float]]] = defaultdict(list)
        for key in keys:
            output, slot = key
            in_time = (slot.part == RATE, slab.evolves(slot.law))
            first = alike.setdefault((formulas.formulas[key], frozen.get(key), in_time), key)
            self._inputs[output, first].append((slot.in_space, float(scale(*key) / scale(*first))))
        matrices = {key: sums(*key) for key in alike.values()}
        used = formulas.only(list(matrices))
        summed = unknowns.summed(used, matrices, self.dtype, frozen)
        self._at_points = {key: a.reshape(k, k, *a.shape[1:]) for key, a in summed.items()}
        self._on_walls = []
        for patch, entries in wall_entries.items():
            side = self.walls.patches[patch]
            for (law, slot), entry in entries.items():
                if law in laws and slot.law in laws:
                    entry = np.broadcast_to(entry, (len(slab.times), *side.weights.shape))
                    entry = mix(sums(Slot(law, VALUE), slot) / side.depth, entry).astype(self.dtype)
                    shaped = entry.reshape(k, k, *entry.shape[1:])
                    self._on_walls.append((law, slot.law, patch, shaped))
        slots = [*(term[1] for term in self._linear), *(key[1] for key in keys)]
        slots += [slot for item in self._sums for slot in item.inputs]
        self._terms: dict[int, list[tuple[Slot, Entry]]] = defaultdict(list)
        for pair in self._inputs:
            self._terms[pair[0].law].append(pair)
        for law in sorted({slot.law for item in self._sums for slot in item.outputs}):
            self._terms.setdefault(law, [])
        self.inputs = sorted({slot.law for slot in slots} | {t[1] for t in self._on_walls})
        self._collocated = [collocated(self.walls, law, True) for law in range(len(ones))]
        slopes = any(slot.part in self._collocated[slot.law] for key in keys for slot in key)
        self._planes = Planes(space, k * self.dtype.itemsize, slopes or bool(self._sums))

    def __call__(self, step: Mapping[int, np.ndarray]) -> dict[int, np.ndarray]:
        """Return the moments of the laws' change, from the modes of a step in the `inputs`."""
        space = self.space
        transform = space.tensors.transform
        terms = self._through_points(step)
        for output, slot, matrix in self._linear:
            modes = step[slot.law]
            if (diagonal := space.diagonal(((slot.part, output.part, 1.0),))) is not None:
                terms[output.law].append((modes, matrix * diagonal[0], diagonal[1]))
            else:
                sources, targets = (space.part(end.part)[0] for end in (slot, output))
                terms[output.law].append((transform(modes, sources, targets), matrix, None))
            terms[output.law] = self._few(terms[output.law], space.mode_shape)
        for law, source, patch, entry in self._on_walls:
            points = self.walls.patches[patch].points
            values = each(entry, transform(step[source], space.modes, points))
            terms[law].append((transform(values, points, space.modes), -1, None))
            terms[law] = self._few(terms[law], space.mode_shape)
        return {law: self._sum(terms.pop(law), space.mode_shape) for law in list(terms)}

    def _sum(self, terms: list[Term], shape: tuple[int, ...]) -> np.ndarray:
        values, factor, weights = terms[0]
        if len(terms) == 1 and isinstance(factor, int) and factor == 1 and weights is None:
            return values
        return combined(terms, (self.slab.basis.k, *shape), self.dtype)

    def _few(self, terms: list[Term], shape: tuple[int, ...]) -> list[Term]:
        """Add up terms before their arrays take much memory."""
        return terms if len(terms) < MOST_TERMS else [(self._sum(terms, shape), 1, None)]

    def _through_points(self, step: Mapping[int, np.ndarray]) -> dict[int, list[Term]]:
        """Return, for each law, the terms of its moments whose coefficients vary."""
        planes = self._planes
        begun: dict[Slot, np.ndarray] = {}
        tested: dict[Slot, np.ndarray] = {}
        result: dict[int, list[Term]] = defaultdict(list)

        def transformed(slot: Slot, some: slice) -> np.ndarray:
            if slot not in begun:
                begun[slot] = planes.begin(step[slot.law], slot.part)
            return planes.values(begun[slot], slot.part, some)

        for some in planes.parts:
            for output, values in self._changes(transformed, some):
                law, part = output
                tested[output] = planes.tested(values, part, some, tested.get(output))
                if some is planes.parts[-1]:
                    result[law].append((planes.end(tested.pop(output), part), 1, None))
                    result[law] = self._few(result[law], self.space.mode_shape)
        return result

    def _changes(
        self, transformed: Callable[[Slot, slice], np.ndarray], some: slice
    ) -> Iterator[tuple[Slot, np.ndarray]]:
        """Yield the change of each G and each component of F on some planes, from the step's."""
        space = self.space
        known: dict[Slot, np.ndarray] = {}

        def at_points(slot: Slot) -> np.ndarray:
            if slot in known:
                return known[slot]
            if slot.part in (axes := self._collocated[slot.law]):
                if (value := Slot(slot.law, VALUE)) not in known:
                    known[value] = transformed(value, some)
                for part, axis in axes.items():
                    known[Slot(slot.law, part)] = differentiated(space, known[value], axis)
                if slot.law in self.slab.problem.displacement:  # no law has its values
                    del known[value]
            else:
                known[slot] = transformed(slot, some)
            return known[slot]

        def added(terms: list[Term]) -> np.ndarray:
            return self._sum(terms, terms[0][0].shape[1:])

        totals = [item.change(at_points) for item in self._sums]
        for law, pairs in self._terms.items():
            products: dict[str, list[Term]] = defaultdict(list)
            for output, first in pairs:
                entry = self._at_points[first][:, :, some]
                inputs = self._inputs[output, first]
                products[output.part] += [(at_points(s), factor, entry) for s, factor in inputs]
            for item, total in zip(self._sums, totals, strict=True):
                item.add_products(law, total, products)
            for part, axis in self._collocated[law].items():
                if part in products:
                    values = added(products.pop(part))
                    products[VALUE].append((differentiated(space, values, axis, 1, True), 1, None))
            for part in list(products):
                yield Slot(law, part), added(products.pop(part))
