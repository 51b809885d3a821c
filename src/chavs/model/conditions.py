"""What each part of the boundary does to each law: it holds the unknown, or prescribes F . n."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..case.document import Key
from ..case.schema import Case, Wall
from ..formula.expression import Expression, apply, symbol
from ..mesh.boundary import SIDES, condition_entries, named_facets, normals
from ..mesh.grid import describe
from ..roundoff import FLAT
from .blocks import Block
from .flow import open_wall
from .laws import NORMAL, ZERO, Law, energy_density, input_slots, total
from .manufactured import Manufactured
from .material import Axes, Field, Material
from .numbers import Number
from .places import Values, evaluate, one_sided, place
from .samples import Samples
from .wells import Wells

CROSSING = 0.05  # of the greatest speed: less across a wall may be due to its straight facets


@dataclass(frozen=True)
class Condition:
    """What one part of the walls does. `held` and `natural` have an entry for each law."""

    key: Key
    part: int  # the index of its entry under `boundary`; see mesh/boundary.py
    held: tuple[Expression | None, ...]
    natural: tuple[Expression, ...]  # F . n, where the unknown is not held
    energy: Expression  # per area, times the measure

    def key_of(self, law: Law) -> Key:
        """Return where the case gives this wall's value of a law's unknown."""
        word = {"traction": "displacement", "stress": "velocity"}.get(law.on_wall, law.name)
        return self.key if self.key == ("exact",) else (*self.key, word)

    def stops(self, law: Law, index: int) -> bool:
        """Say whether it holds a velocity at zero. That prevails at corners, so none leaks."""
        return law.on_wall == "stress" and self.held[index] is ZERO

    def prescribes(self, law: int) -> bool:
        """Say whether this wall gives a law an F . n that is not zero."""
        return self.held[law] is None and not self.natural[law].zero


@dataclass(frozen=True)
class WallReader:
    """Turns the entries of a case's `boundary` section into conditions on its laws."""

    case: Case
    material: Material
    blocks: Sequence[Block]
    laws: Sequence[Law]
    m: Expression
    wells: Sequence[Wells | None]
    exact: Manufactured | None
    inside: Callable[[Expression], Expression]  # makes a formula safe outside f's domain
    measured: Mapping[str, Sequence[int]]  # the parts on which each number's equation is measured
    present: Sequence[int]  # the conditions that have facets
    length: float  # of the domain
    at: Values  # some places and times

    def conditions(self) -> list[Condition]:
        """Return the conditions in the order of `condition_entries`."""
        entries: list[tuple[Key, Wall]] = [
            (("boundary", k), w) for k, w in self.case.boundary.items()
        ]
        entries.append((("exact",), Wall.model_construct()))
        return [
            self._condition(part, *entries[part], across)
            if part < len(entries)
            else self._axis(part)
            for part, across in condition_entries(self.case, self.material.dimension)
        ]

    def _axis(self, part: int) -> Condition:
        """Return the condition on the axis of curved coordinates, from which nothing moves away."""
        radial = self.material.body and self.material.body.names[0]
        held = tuple(ZERO if law.name == radial else None for law in self.laws)
        return Condition(("domain", "coordinates"), part, held, (ZERO,) * len(held), ZERO)

    def _mechanics(
        self, part: int, wall: Wall, law: Law, across: int | None
    ) -> tuple[Expression | None, Expression | None]:
        """Return what a wall holds a displacement's component at, and its traction, if anything."""
        solid = self.material.solid
        assert solid
        axis = solid.names.index(law.name)
        if wall.slip and across is None and part in self.present:
            stiffness = solid.modulus / (FLAT * self.length)
            normal = total(
                [symbol(u) * symbol(n) for u, n in zip(solid.names, NORMAL, strict=False)]
            )
            return None, -stiffness * normal * symbol(NORMAL[axis])
        if wall.slip:
            return ZERO if axis == across else None, ZERO
        held, load = (vector and vector[axis] for vector in (wall.displacement, wall.traction))
        traction = load.expression if load else ZERO if wall.traction else None
        return held.expression if held else None, traction

    def _of_fluid(
        self, part: int, wall: Wall, law: Law, across: int | None
    ) -> tuple[Expression | None, Expression | None]:
        """Return what a wall holds a velocity's component at, and its F . n, if anything.

        On facets that slope, a stiff friction holds the part of v that must vanish.
        """
        fluid, flow = self.material.fluid, self.case.flow
        assert fluid and flow
        axis = fluid.names.index(law.name)
        given = [v.expression for v in wall.velocity or ()] or [ZERO] * len(fluid.names)
        if not (wall.slip or wall.pressure or flow.inviscid):
            return None if self.exact and not wall.velocity else given[axis], None
        n = list(map(symbol, NORMAL))
        miss = (
            total([(v - g) * a for v, g, a in zip(fluid.velocity, given, n, strict=False)])
            * n[axis]
        )
        friction = fluid.friction / (FLAT * self.length) * (across is None and part in self.present)
        if not wall.pressure:
            return (given[axis], None) if axis == across else (None, -friction * miss)
        if across not in (None, axis) and not flow.inviscid:
            return ZERO, None
        levels = [
            np.mean(evaluate(w.pressure.expression, self.at))
            for w in self.case.boundary.values()
            if w.pressure
        ]
        inlet = np.mean(evaluate(wall.pressure.expression, self.at)) > min(levels)
        pushed = self.inside(open_wall(self.material, wall.pressure.expression, axis, bool(inlet)))
        return None, pushed - friction * (fluid.velocity[axis] - miss) * (not flow.inviscid)

    def _block(self, law: Law) -> Block:
        return next(block for block in self.blocks if law.name in block.names)

    def _field(self, law: Law) -> Field:
        return self._block(law).field

    def _condition(self, part: int, key: Key, wall: Wall, across: int | None) -> Condition:
        energy = self._energy(key, wall)
        work = ZERO
        held: list[Expression | None] = []
        natural = []
        for index, law in enumerate(self.laws):
            if law.on_wall == "traction":
                value, stated = self._mechanics(part, wall, law, across)
                work += stated * symbol(law.name) if stated and not wall.slip else 0
            elif law.on_wall == "stress":
                value, stated = self._of_fluid(part, wall, law, across)
            elif law.stabilised:
                value, stated = None, ZERO
            else:
                value = formula.expression if (formula := wall.formula(law.name)) else None
                stated = self._natural(part, key, wall, law, energy)
            if value and stated is not None and not stated.zero:
                raise self.case.error(key, f"{law.name} and contact_angle exclude each other")
            if self.exact and stated is None and not value:
                held.append(self.exact.solution[index])
            else:
                held.append(value)
            natural.append(self._completed(law, self.m * (stated or ZERO), wall))
        self._hold_projections(key, held)
        self._hold_laplacians(key, held)
        self._refuse_immobile(key, wall)
        values = tuple(value and one_sided(value) for value in held)
        energy = one_sided(self.m * (energy - work))
        return Condition(key, part, values, tuple(map(one_sided, natural)), energy)

    def _natural(
        self, part: int, key: Key, wall: Wall, law: Law, energy: Expression
    ) -> Expression | None:
        """Return F . n without the volume element, if the entry says anything of it."""
        block = self._block(law)
        field = block.field
        if isinstance(block, Number):
            here = part in self.measured.get(law.name, ())
            return -self.inside(block.equation.integrand) if here else ZERO
        if law.on_wall == "flux":
            if wall.outflow and law.conserves is not None:
                flows = zip(self.material.velocity, NORMAL, strict=False)
                return -total([self.inside(v) * symbol(n) for v, n in flows]) * symbol(field.name)
            flux = wall.formula(field.spec.suffixed("flux"))
            weight = field.weight if field.diffusivity else 1
            return weight * self.inside(flux.expression) if flux else ZERO if wall.outflow else None
        slope = energy.derivative(field.name)
        if law.on_wall and not law.has_flux and not slope.zero:
            text = f"{law.name} has no gradient energy, so it feels no wall; give it a lambda"
            raise self.case.error((*key, "wall_energy"), text)
        alone = not field.spec.named and (wall.contact_angle or wall.wall_energy)
        if not (alone or field.name in energy.variables):
            return None
        return -slope if law.on_wall else ZERO if law.evolves else None

    def _hold_laplacians(self, key: Key, held: list[Expression | None]) -> None:
        """Where a field is held, let the derivative of psi by its Laplacian be zero."""
        values = {law.name: value for law, value in zip(self.laws, held, strict=True) if value}
        for block in self.blocks:
            u, y = block.field.name, block.field.laplacian
            if block.field.spec.laplacian and u in values and y not in values:
                moment = energy_density(self.material).derivative(y).substitute(values)
                held[block.indices[-1]] = value = -moment.substitute({y: 0}) / moment.derivative(y)
                if not value.variables <= set("xyzt"):
                    text = (
                        f"the term in {y} must be quadratic in it, and have no field that this wall"
                        " leaves free; hold those too, or give a wall_energy instead"
                    )
                    raise self.case.error((*key, u), text)

    def _refuse_immobile(self, key: Key, wall: Wall) -> None:
        """Refuse conditions that a conserved field with D = 0 cannot follow."""
        for law in self.laws:
            if law.conserves is None or law.has_flux:
                continue
            field = self._field(law)
            word = field.spec.suffixed("flux")
            flux = wall.formula(word)
            if flux and not flux.expression.zero and all(F.zero for F in law.F):
                text = "with D: 0 nothing can carry a flux inward; give D, or a source instead"
                raise self.case.error((*key, word), text)
            if wall.formula(field.name) and law.curvature.zero:
                text = (
                    f"with D: 0 and no {law.name} in the source, no wall can hold it; remove this"
                )
                raise self.case.error((*key, field.name), text)

    def _completed(self, law: Law, natural: Expression, wall: Wall) -> Expression:
        """Add to a wall law the remainder that the manufactured solution needs."""
        is_data = natural.variables.isdisjoint(input_slots(self.laws))
        if not self.exact or is_data or (wall.contact_angle and law.on_wall == "energy"):
            return natural
        through = total([flux * symbol(n) for flux, n in zip(law.F, NORMAL, strict=False)])
        return natural + self.exact.at_solution(through - natural)

    def _hold_projections(self, key: Key, held: list[Expression | None]) -> None:
        """Hold a conserved field without gradient energy through its chemical potential."""
        values = {law.name: value for law, value in zip(self.laws, held, strict=True) if value}
        for index, law in enumerate(self.laws):
            if (field := law.conserves) is None or self.laws[field].has_flux or not held[field]:
                continue
            name = self.laws[field].name
            if self.exact and held[field] is self.exact.solution[field]:
                held[field] = held[index] and held[field]
                continue
            potential = self.material.f.derivative(name).substitute(values)
            entry = self.case.boundary[str(key[-1])]
            flux = self._field(law).spec.suffixed("flux")
            stated = entry.formula(law.name) or entry.formula(flux)
            if stated or entry.outflow or not potential.variables <= set("xyzt"):
                text = (
                    f"{name} has no gradient energy, so a wall takes one condition for it, and"
                    f" its value must fix {law.name}; hold {law.name} or give the flux instead"
                )
                raise self.case.error((*key, name), text)
            held[index] = potential

    def _energy(self, key: Key, wall: Wall) -> Expression:
        if wall.wall_energy:
            return self.inside(wall.wall_energy.expression)
        if not wall.contact_angle or wall.contact_angle.expression.value == 90:
            return ZERO
        key = (*key, "contact_angle")
        found = [(law, w) for law, w in zip(self.laws, self.wells, strict=True) if w]
        if not found:
            text = "needs a free energy with two wells; change model.free_energy, or remove it"
            raise self.case.error(key, text)
        law, wells = found[0]
        row = self._field(law).lambda_
        spec = self._field(law).spec
        plain = (
            len(row) == 1 and len(set(row[law.name])) == 1 and not (spec.gradient or spec.laplacian)
        )
        if (
            len(found) > 1
            or not wells.exact
            or not plain
            or any("," in v for v in row[law.name][0].variables)
        ):
            text = (
                "needs one field with two fixed wells, and one lambda for all directions; give the"
                " wall a wall_energy instead"
            )
            raise self.case.error(key, text)
        cosine = apply("cos", wall.contact_angle.expression * (math.pi / 180))
        return -cosine * wells.wetting(row[law.name][0])


def blocked_flow_warnings(
    samples: Samples, velocity: Axes, conditions: Sequence[Condition], laws: Sequence[Law]
) -> Iterator[str]:
    """Warn of each wall that is closed to a conserved field, and that the flow crosses."""
    if all(v.zero for v in velocity) or not all(v.variables <= set("xyzt") for v in velocity):
        return
    case, grid, times = samples.case, samples.grid, samples.times
    balances = [index for index, law in enumerate(laws) if law.conserves is not None]
    closed = [any(not c.held[law] and c.natural[law].zero for law in balances) for c in conditions]
    corners = grid.of_facets(grid.corners, grid.exterior)
    x = corners.mean(axis=1)
    flow = np.nan_to_num([evaluate(v, place(x.T, times)) for v in velocity])
    inside = np.nan_to_num([evaluate(v, place(grid.centres.T, times)) for v in velocity])
    across = (flow * normals(grid)[:, None]).sum(axis=0) * np.array(closed)[samples.parts]
    least = CROSSING * max(grid.ranks.largest(abs(flow)), grid.ranks.largest(abs(inside)))
    crossed = abs(across).max(axis=0) > least
    groups = grid.base.groups.walls
    sides = [s for i, s in enumerate(SIDES[: 2 * grid.dimension]) if i // 2 not in grid.periodic]
    narrowed = [name for name, wall in case.boundary.items() if wall.where]
    for name in dict.fromkeys([*narrowed, *groups, *sides, "all"]):
        here = crossed & named_facets(case, grid, grid.dimension, name)
        crossed &= ~here
        if (point := grid.first(here, x)) is None:
            continue
        wall = f"the wall at {describe(point)}" if name == "all" else f"the wall '{name}'"
        if grid.ranks.anywhere((across[:, here] > least).any()):
            effect = "piles up there. To let it out, give that wall 'outflow: true'"
        else:
            effect = "is drawn away from there. To say what enters, give that wall a flux or q"
        yield f"model.velocity crosses {wall}, which is closed, so what it carries {effect}."
