"""The functional on a box, where the minimum over Raviart-Thomas fluxes has a closed form.

A flux component is continuous along its own axis, where it vanishes at the sides that prescribe
it, and broken across. Take the eigenfunctions of line.py along the axis, and the functions `across`
for the other axes and for G. Then the divergence of a flux with coefficients s_a is the sum of
k_a s_a, and each mode has a problem of its own. With m_a and g the moments of F_a and G,

    mu = (sum k_a m_a - g) / (k^2 + 1 / gamma^2),      s_a = m_a - k_a mu,

and J w is what the m_a miss of F, plus the sum of mu^2 (k^2 + 1 / gamma^2).

This needs a w that is constant in space. Where D varies, it has D's mean.
"""

from functools import cached_property, reduce
from itertools import product

import numpy as np

from ..kernels.sums import combined
from ..method import Duals, Functional, Point
from ..model import AXES, VALUE, Slot
from ..roundoff import NOISE
from ..runtime import timing
from .residual import BoxResidual
from .tensor import Families, Sum, weighted_dot
from .walls import BoxWalls, Side


class Bases:
    """The bases of the fluxes and of S, for the laws that are held on the same sides."""

    def __init__(self, walls: BoxWalls, law: int) -> None:
        tensors = walls.space.tensors
        self.gamma = walls.problem.gamma
        eigen = walls.eigen(law, flux=True)
        self.across = tuple(basis.across for basis in eigen)
        across = self.across
        self.along = [(*across[:i], e.family, *across[i + 1 :]) for i, e in enumerate(eigen)]
        waves = (basis.k / length for basis, length in zip(eigen, tensors.lengths, strict=True))
        self.k = tensors.spread(self.across, waves)
        self.k_squared = reduce(np.add, [k**2 for k in self.k])
        self.compliance = 1 / (self.k_squared + self.gamma**-2)
        self.scalars, squares = walls.scalar_modes(law)
        self.inverse_norm = 1 / (squares + self.gamma**-2)
        self.closed = not walls.holds[..., law].any()  # whether every flux vanishes at the sides


class Flux:
    """The minimum for one law. A prescribed F . n is met by a lift that is linear in depth."""

    def __init__(
        self, residual: BoxResidual, law: int, bases: Bases, defect: np.ndarray, w: float
    ) -> None:
        self.space = space = residual.space
        self.bases = bases
        self.w = w
        self._sides = {patch: residual.walls.patches[patch] for patch in residual.on_walls[law]}
        moments = space.function(space.modal(defect), space.dual).against(bases.scalars)
        cause = space.function(moments * bases.inverse_norm, bases.scalars)
        G = residual.output(Slot(law, VALUE)) - bases.gamma**-2 * cause
        potential = residual.potential(law) if bases.closed and not self._sides else None
        self._potential = potential and (potential - cause).merged()
        if self._potential:
            whole, reached, miss = self._by_parts(self._potential, G)
        else:
            axes = range(space.dimension)
            F = [residual.output(Slot(law, AXES[i])) - cause.slope(i) for i in axes]
            for patch, values in residual.on_walls[law].items():
                side = residual.walls.patches[patch]
                layers = self._layers(side, space.points, bases.across)
                shape = space.tensors.transform(values, *layers)
                lift = (2 * side.end - 1.0) * space.function(shape, self._ramp(side))
                F[side.axis] -= lift
                G -= lift.slope(side.axis)
            self.F = [component.merged() for component in F]
            whole, reached, miss = self._by_components(G)
        self.mu = miss * bases.compliance
        least, whole = space.ranks.totals([whole - reached + np.vdot(miss, self.mu), whole])
        self.J = float(least * space.volume / w)
        if least < NOISE * whole:  # the difference has lost too many digits
            self.J = space.ranks.total(self.squares().sum())

    @cached_property
    def F(self) -> list[Sum]:
        """The components of F."""
        assert self._potential
        return self.space.gradient_parts(self._potential)

    @cached_property
    def moments(self) -> list[np.ndarray]:
        """The m_a."""
        return [F.against(along) for F, along in zip(self.F, self.bases.along, strict=True)]

    def _by_components(self, G: Sum) -> tuple[float, float, np.ndarray]:
        """Return this rank's squares of F and of the m_a, and sum k_a m_a - g."""
        miss = G.against(self.bases.across, -1.0)
        for k, m in zip(self.bases.k, self.moments, strict=True):
            miss += k * m
        whole = sum(F.local_square() for F in self.F)
        return whole, sum(float(np.vdot(m, m)) for m in self.moments), miss

    def _by_parts(self, potential: Sum, G: Sum) -> tuple[float, float, np.ndarray]:
        """Return the same where F is a gradient: each m_a is -k_a times the potential's moment."""
        bases = self.bases
        moments = potential.against(bases.across)
        terms = [(moments, -1.0, bases.k_squared), *G.terms_against(bases.across, -1.0)]
        whole = sum(F.local_square() for F in self.F)
        reached = sum(weighted_dot(moments, moments, k**2) for k in bases.k)
        return whole, reached, combined(terms, moments.shape)

    def _layers(self, side: Side, old: Families, new: Families) -> tuple[Families, Families]:
        """Return the families for a transform within a side, which leaves its normal axis alone."""
        single = self.space.lines[side.axis].constant
        return side.of(old, single), side.of(new, single)

    def _ramp(self, side: Side) -> Families:
        return side.of(self.bases.across, self.space.lines[side.axis].ramps[side.end])

    def gaps(self) -> list[Sum]:
        """Return each component of F - s."""
        parts = zip(self.F, self.moments, self.bases.k, self.bases.along, strict=True)
        return [F - self.space.function(m - k * self.mu, along) for F, m, k, along in parts]

    def squares(self) -> np.ndarray:
        space = self.space
        parts = [1 / self.bases.gamma * space.function(self.mu, self.bases.across)]
        parts += self.gaps()
        density = np.zeros(space.tensors.shape(space.points))
        for part, mode in product(parts, np.eye(len(self.mu))):
            density += space.at_points(space.combined(mode, part)) ** 2
        volumes = space.volume * space.tensors.weights(space.each("centres"))
        return (space.cell_means(space.from_points(density)) * volumes).ravel().clip(0) / self.w

    def add_duals(self, duals: Duals, law: int) -> None:
        space = self.space
        of_G = -1 / self.w * space.function(self.mu, self.bases.across)
        of_F = [1 / self.w * gap for gap in self.gaps()]
        duals.set_law(law, of_G, of_F)
        for patch, side in self._sides.items():
            ramp = self._ramp(side)
            slope = side.of(ramp, space.lines[side.axis].slope(ramp[side.axis]))
            moments = of_F[side.axis].against(ramp, side.depth) + of_G.against(slope)
            duals.on_walls[law, patch] = space.tensors.transform(
                moments, *self._layers(side, self.bases.across, space.points), 1.0 - 2 * side.end
            )


class BoxFunctional(Functional):
    def __init__(self, walls: BoxWalls) -> None:
        self._walls = walls

    @cached_property
    def _bases(self) -> dict[int, Bases]:
        walls = self._walls
        laws = [index for index, law in enumerate(walls.problem.laws) if law.has_flux]
        first = {walls.holds[..., law].tobytes(): law for law in laws}
        made = {pattern: Bases(walls, law) for pattern, law in first.items()}
        return {law: made[walls.holds[..., law].tobytes()] for law in laws}

    @timing.phase("flux operator")
    def at(self, residual: BoxResidual, defect: np.ndarray, accuracy: float) -> Point:
        """Minimise over each law's flux in closed form, mode by mode."""
        w = self.weights.factors.tolist()
        fluxes = {i: Flux(residual, i, bases, defect[i], w[i]) for i, bases in self._bases.items()}
        return Point(residual, self.weights, fluxes)
