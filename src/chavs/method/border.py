"""Solves with Galerkin's Jacobian where some unknowns are numbers, by their Schur complement.

L = [ A  B ]      A has the fields' laws and unknowns, and is left to the shape of cell.
    [ C  D ]      B has a column, and C a row, for each time mode of each number.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial, reduce
from weakref import ref

import numpy as np

from ..errors import NotConverged
from ..fem import Function, mix
from ..model import RATE, VALUE, Slot
from ..roundoff import NEARLY, TINY
from ..runtime import timing
from .discretisation import Discretisation, Linearisation
from .residual import Residual
from .slab import Slab
from .step_norm import StepNorm

KEPT_BORDER = 0.03  # of the scales: a smaller move changes B and C by less than GMRES leaves


class Border:
    """B, or the transpose of C. Like all arrays of numbers here, s is flat: [number and mode].

    For each law it is a sum of terms, each a matrix in time times a vector of dofs.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape  # of X
        self._terms: dict[int, list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)

    def add(self, law: int, tables: np.ndarray, vectors: np.ndarray) -> None:
        """Add terms with tables[term, number and mode, the law's mode] and vectors[term, dof]."""
        self._terms[law].append((tables, vectors))

    @cached_property
    def _stacked(self) -> dict[int, list[np.ndarray]]:
        """The tables and the vectors of each law, once all have been added."""
        parts = ((law, self._terms.pop(law)) for law in list(self._terms))
        return {law: list(map(np.concatenate, zip(*terms, strict=True))) for law, terms in parts}

    def times(self, s: np.ndarray) -> dict[int, np.ndarray]:
        """Multiply by numbers. Returns [mode, dof] for each law that they reach."""
        return {law: (s @ tables).T @ vectors for law, (tables, vectors) in self._stacked.items()}

    def against(self, x: Mapping[int, np.ndarray] | np.ndarray) -> np.ndarray | float:
        """Multiply x[law][mode, dof] by the transpose. Returns this rank's share."""
        each = self._stacked.items()
        return sum(np.einsum("rnk,rk->n", T, vectors @ x[law].T) for law, (T, vectors) in each)

    def bound(self, x: np.ndarray) -> np.ndarray | float:
        """Return the size of what `against` adds up, to tell a zero from its round-off."""
        each = self._stacked.items()
        return sum(np.einsum("rnk,rk->n", abs(T), abs(v) @ abs(x[law]).T) for law, (T, v) in each)


@timing.phase("assembly")
def border(residual: Residual, laws: Sequence[int]) -> tuple[Border, Border, np.ndarray]:
    """Return B, the transpose of C, and D, for the numbers among these laws.

    Those of a solid are many and act almost linearly, so their terms are averaged over the slab.
    """
    slab, space, problem = residual.slab, residual.slab.space, residual.slab.problem
    numbers, k = [law for law in laws if law in problem.numbers], slab.basis.k
    nodes = len(slab.times)
    sums, spread = slab.basis.weights[None], np.ones((1, nodes))
    if not problem.stated_numbers.keys().isdisjoint(numbers):
        sums = spread = np.eye(nodes)
    # By whether it is a row, the number, the other law, and the slot whose table in time it has:
    found: dict[tuple[bool, int, int, Slot], list[tuple[str, Function]]] = defaultdict(list)

    def is_wanted(output: Slot, slot: Slot) -> bool:
        return {output.law, slot.law} <= set(laws) and (
            output.law in numbers or slot.law in numbers
        )

    def add(output: Slot, slot: Slot, function: Function) -> None:
        is_row = slot.law not in numbers
        own, other = (output, slot) if is_row else (slot, output)
        if own.part == VALUE:
            in_time = Slot(slot.law, RATE if slot.part == RATE else VALUE)
            found[is_row, own.law, other.law, in_time].append((other.in_space.part, function))

    derivatives = slab.kernel.jacobian
    keys = [key for key in derivatives.formulas if is_wanted(*key)]
    for key, values in residual.unknowns.summed(
        derivatives.only(keys), dict.fromkeys(keys, sums)
    ).items():
        add(*key, space.from_points(values))
    ones = np.ones((len(sums), *np.broadcast_shapes(*map(np.shape, space.x))))
    for output, slot, factor in (term for term in slab.kernel.linear if is_wanted(*term[:2])):
        add(output, slot, factor * space.from_points(ones))
    for index, of_patch in residual.wall_entries.items():
        patch = slab.walls.patches[index]
        for (law, slot), entry in of_patch.items():
            if is_wanted(Slot(law, VALUE), slot):
                values = mix(sums, np.broadcast_to(-entry, (nodes, *patch.weights.shape)))
                add(Slot(law, VALUE), slot, patch.layer(values))

    both = Border(residual.X.shape), Border(residual.X.shape)
    D = np.zeros((len(numbers), k, len(numbers) * k))
    for (is_row, number, law, slot), terms in found.items():
        in_time = np.einsum("in,rn,nj->rij", slab.basis.test, spread, slab.tables(slot)[0])
        tables = np.zeros((len(sums), len(numbers) * k, k))
        tables[:, k * numbers.index(number) :][:, :k] = in_time if is_row else in_time.mT
        vectors = space.moments(terms)
        if law in numbers:
            D[numbers.index(law)] += mix(space.ranks.totals(vectors @ space.one), tables).T
            continue
        if law in problem.null_space and not is_row:
            vectors = space.without_constant(vectors)
        both[is_row].add(law, tables, vectors * slab.walls.free[law])
    return *both, D.reshape(len(numbers) * k, -1)


class Schur:
    """Completes a solve for the fields to one with L, or with its transpose."""

    def __init__(
        self,
        slab: Slab,
        laws: list[int],
        blocks: tuple[Border, Border, np.ndarray],
        precondition: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        """`laws` are the numbers', `blocks` are B, C and D, and `precondition` is the fields'."""
        self._space = space = slab.space
        self.laws = laws
        self.B, self._C, D = blocks
        self._precondition = precondition
        self._answers: list[
            np.ndarray
        ] = []  # to the columns of B, unless they are too many to keep
        products = np.zeros((2, *D.shape))
        for index, s in enumerate(np.eye(len(D))):
            answer = self._solved(s)
            products[:, :, index] += [
                self._C.against(answer) + 0 * s,
                self._C.bound(answer) + 0 * s,
            ]
            self._answers += [answer] * (len(laws) == 1)
        coupled, size = space.ranks.totals(products)
        self._S = D - coupled
        size = np.maximum(abs(D) + size, TINY)
        by_row = size.max(axis=1, keepdims=True)
        scaled = self._S / by_row / (size / by_row).max(axis=0)
        if not (np.isfinite(scaled).all() and np.linalg.svdvals(scaled).min() > NEARLY):
            names = " and ".join(slab.problem.names[law] for law in self.laws)
            raise NotConverged(f"the equations of solve_for did not determine {names}")

    def answer(self, s: np.ndarray) -> np.ndarray:
        """Return what the fields' preconditioner makes of B s."""
        if self._answers:
            return reduce(np.add, map(np.multiply, s, self._answers))
        return self._solved(s)

    def _solved(self, s: np.ndarray) -> np.ndarray:
        b = np.zeros(self.B.shape)
        for law, part in self.B.times(s).items():
            b[law] = part
        return self._precondition(b)

    def tested(self, b: np.ndarray) -> np.ndarray:
        """Test the numbers' laws with 1."""
        return self._space.ranks.totals([b[law] @ self._space.one for law in self.laws]).ravel()

    def numbers(
        self, b: np.ndarray | float, y: Mapping[int, np.ndarray] | np.ndarray
    ) -> np.ndarray:
        """Solve for the numbers, from their own residual and the fields' own step y."""
        return np.linalg.solve(self._S, b - self._coupled(y))

    def _coupled(self, y: Mapping[int, np.ndarray] | np.ndarray) -> np.ndarray:
        return self._space.ranks.totals(self._C.against(y) + np.zeros(len(self._S)))

    def uniform(self, s: np.ndarray) -> np.ndarray:
        """Return the numbers' part of X."""
        return s.reshape(len(self.laws), -1, 1) * self._space.one

    def solve(self, y: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return the whole step, from the fields' own step y and the numbers' residual."""
        s = self.numbers(b, y)
        x = self.answer(-s)
        x += y
        x[self.laws] = self.uniform(s)
        return x

    def undo(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the y and the residual of which `solve` makes this step."""
        space = self._space
        s = (
            space.ranks.totals([x[law] @ space.integrals for law in self.laws]).ravel()
            / space.volume
        )
        y = self.answer(s)
        y += x
        y[self.laws] = 0
        return y, self._S @ s + self._coupled(y)


class Bordered:
    """The Linearisation of all laws, from that of the fields alone."""

    def __init__(self, inner: Linearisation, laws: Sequence[int], norm: StepNorm) -> None:
        self._inner = inner
        self._laws = laws
        self._numbers = [law for law in laws if law in norm.problem.numbers]
        self._norm = norm
        self.approximate, self.coupled = inner.approximate, inner.coupled
        self._blocks: tuple[Border, Border, np.ndarray]
        self._slab: Slab
        self._made_at: ref[Residual]  # which is too large to keep
        self._schurs: dict[bool, Schur] = {}
        self._moved = 0.0  # by all steps since the border was made

    @property
    def exhausted(self) -> bool:
        """Whether the last solve by GMRES used up its iterations."""
        return self._inner.exhausted

    def refresh(self, residual: Residual) -> bool:
        """Make the preconditioner of the fields if that is due, and the border with it."""
        if new := self._inner.refresh(residual):
            self._renew(residual)
        return new

    def forget(self) -> None:
        self._inner.forget()

    def _renew(self, residual: Residual) -> None:
        self._schurs = {}
        self.__dict__.pop("_blocks", None)  # before the next are made
        self._blocks = border(residual, self._laws)
        self._slab, self._made_at = residual.slab, ref(residual)
        self._moved = 0.0

    def _schur(self, transpose: bool) -> Schur:
        if transpose not in self._schurs:
            B, C, D = self._blocks
            precondition = partial(self._inner.precondition, transpose=transpose)
            blocks = (C, B, D.T) if transpose else (B, C, D)
            self._schurs[transpose] = Schur(self._slab, self._numbers, blocks, precondition)
        return self._schurs[transpose]

    def precondition(self, b: np.ndarray, transpose: bool = False) -> np.ndarray:
        """Solve with the fields' preconditioner in place of A."""
        schur = self._schur(transpose)
        return schur.solve(self._inner.precondition(b, transpose), schur.tested(b))

    def refine(
        self,
        residual: Residual,
        guess: np.ndarray,
        weights: np.ndarray,
        reduction: float,
        schur: Schur | None = None,
    ) -> np.ndarray:
        """Run the fields' GMRES with the border, which is made anew if X has moved far."""
        if self._moved > KEPT_BORDER and residual is not self._made_at():
            given = self._schur(False).undo(guess)
            self._renew(residual)
            guess[...] = self._schur(False).solve(*given)  # in place, since X may be large
            del given
        step = self._inner.refine(residual, guess, weights, reduction, self._schur(False))
        self._moved += self._norm.in_units(self._norm.rms(step)) / self._norm.whole
        return step

    def solve_transpose(
        self,
        residual: Residual,
        b: np.ndarray,
        weights: np.ndarray,
        reduction: float,
        schur: Schur | None = None,
    ) -> np.ndarray:
        """Run it on the transpose."""
        return self._inner.solve_transpose(residual, b, weights, reduction, self._schur(True))


def linearised(
    discretisation: Discretisation, laws: Sequence[int], norm: StepNorm, smooth: bool
) -> Linearisation:
    """Make the linear solver of one slab for some laws, with a border if any is a number's."""
    numbers = [law for law in laws if law in discretisation.problem.numbers]
    inner = discretisation.linearise(tuple(law for law in laws if law not in numbers), norm, smooth)
    return Bordered(inner, laws, norm) if numbers else inner


def bordered(schur: Schur | None, y: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Complete the fields' answer y to the residual b, if there are numbers."""
    return schur.solve(y, schur.tested(b)) if schur else y
