"""The laws on a box. Linear terms of F and G stay in the modes."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from ..fem import mix
from ..kernels import sums
from ..method import Linear, Residual, Slab
from ..model import AXES, RATE, VALUE, Slot
from ..runtime import timing
from .collocation import differentiated
from .derivative import Derivative, Entry
from .pointwise import BoxUnknowns, collocated
from .tensor import Sum, Term


class BoxResidual(Residual):
    unknowns: BoxUnknowns

    @timing.phase("residuals")
    def _evaluate(self) -> None:
        slab, unknowns = self.slab, self.unknowns
        self.walls = unknowns.walls
        self.space = space = unknowns.space
        test = slab.basis.test
        # The tested time modes of each G and each component of F, but for their linear terms.
        self._rest: dict[Slot, Sum] = defaultdict(lambda: Sum(space.tensors))
        self.on_walls: list[dict[int, np.ndarray]] = [{} for _ in self.X]  # of F . n, by side
        rest = slab.kernel.rest
        at_points = unknowns.summed(rest, dict.fromkeys(rest.formulas, test), self.X.dtype)
        for output, values in at_points.items():
            self._rest[output].terms.append(Term(space.points, values))
        for output, load in slab.loads.items():
            self._rest[output] += load
        for patch, formulas in slab.terms.natural.items():
            shape = (test.shape[1], *self.walls.patches[patch].weights.shape)
            for law, values in unknowns.evaluate(formulas, patch).items():
                self.on_walls[law][patch] = mix(test, np.broadcast_to(values, shape))

    def output(self, output: Slot) -> Sum:
        """Return the tested time modes of a law's G, or of a component of its F."""
        linear = self.slab.kernel.linear_by_law[output.law]
        return self._linear([term for term in linear if term.output == output]) + self._rest[output]

    def potential(self, law: int) -> Sum | None:
        """Return the function whose gradient is a law's F, if the unknowns alone make one up."""
        axes = AXES[: self.space.dimension]
        linear = [t for t in self.slab.kernel.linear_by_law[law] if t.output.part != VALUE]
        factors = {term.input.law: term.factor for term in linear}
        gradient = {Linear(Slot(law, a), Slot(i, a), f) for i, f in factors.items() for a in axes}
        if set(linear) != gradient or any(self._rest[Slot(law, axis)].terms for axis in axes):
            return None
        return self._linear(
            [Linear(Slot(law, VALUE), Slot(i, VALUE), f) for i, f in factors.items()]
        )

    def _linear(self, terms: list[Linear]) -> Sum:
        result = Sum(self.space.tensors)
        for _, slot, factor in terms:
            families, scale = self.space.part(slot.in_space.part)
            in_time = Slot(slot.law, RATE if slot.part == RATE else VALUE)
            result.terms.append(
                Term(families, self.unknowns.in_time(in_time, True), factor * scale)
            )
        return result

    def _add_constant(self, law: int, constants: np.ndarray) -> None:
        self._rest[Slot(law, VALUE)] += self.space.constants(constants)

    def on(self, slab: Slab) -> "BoxResidual":
        """Evaluate the laws with another rule in time, from the same values at the points."""
        return BoxResidual(self.unknowns.on(slab))

    def _inflow(self, law: int) -> Sum:
        layers = (self.walls.patches[i].layer(values) for i, values in self.on_walls[law].items())
        return sum(layers, Sum(self.space.tensors))

    @timing.phase("residuals")
    def moments(self) -> np.ndarray:
        """Test the laws against the modes, as means over the box."""
        space = self.space
        result = np.empty((len(self.X), len(self.slab.basis.test), *space.mode_shape), self.X.dtype)
        for law, row in enumerate(result):
            if law in self.slab.problem.numbers:  # only the constant tests it
                np.multiply.outer(self.gain(law) / space.volume, space.modal(space.one), out=row)
            else:
                sums.combine(self._moment_terms(law), row)
        return space.nodal(result)

    def _moment_terms(self, law: int) -> list[sums.Term]:
        """Return the terms whose sum is one law's moments."""
        slab, space = self.slab, self.space
        tested = {part: self._rest[Slot(law, part)] for part in (VALUE, *AXES[: space.dimension])}
        if self.on_walls[law]:
            tested[VALUE] -= self._inflow(law)
        terms: list[sums.Term] = []
        diagonals, dense = space.sorted_terms(slab.kernel.linear_by_law[law])
        for slot, factor, weights in diagonals:
            terms.append(
                (self.unknowns.coefficients[slot.law], factor * slab.tables(slot)[1], weights)
            )
            if slot.part == VALUE and slab.evolves(slot.law):
                terms.append((slab.start_modes[slot.law], factor * slab.basis.of_constant, weights))
        for term in dense:
            tested[term.output.part] += self._linear([term])
        for part, axis in collocated(self.walls, law).items():
            given, tested[part] = tested[part].terms, Sum(space.tensors)
            for families, values, factor in given:
                if families == space.points:
                    values = differentiated(space, values, axis, space.part(part)[1], True)
                into = VALUE if families == space.points else part
                tested[into] += Sum(space.tensors, [Term(families, values, factor)])
        for part, function in tested.items():
            terms += function.terms_against(*space.part(part))
        return terms

    def gain(self, law: int) -> np.ndarray:
        G = self.output(Slot(law, VALUE))
        return self.space.means(G - self._inflow(law)) * self.space.volume

    def _entries_by(self, law: int) -> dict[Entry, np.ndarray]:
        """Evaluate them anew, since they are seldom needed, and all together outweigh the rest."""
        if self.slab.kernel.sums:  # each law's would take the sums anew
            return super()._entries_by(law)
        derivatives = self.slab.kernel.jacobian
        keys = [key for key in derivatives.formulas if key[1].law == law]
        at_nodes = dict.fromkeys(keys, np.eye(len(self.slab.times)))
        return self.unknowns.summed(derivatives.only(keys), at_nodes)

    @cached_property
    def derivative(self) -> Derivative:
        """The whole Jacobian L, in double precision."""
        return Derivative(self.unknowns, self.wall_entries)

    def _differentiate(self, step: np.ndarray) -> np.ndarray:
        result = np.zeros(step.shape)
        for law, moments in self.derivative(dict(enumerate(self.space.modal(step)))).items():
            result[law] = self.space.nodal(moments)
        return result
