"""A family whose members are grains: their scales, and its start from a polycrystal."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..case.families import alike
from ..case.schema import Grains
from .blocks import Block
from .initial import Initial
from .samples import Samples
from .wells import Wells

if TYPE_CHECKING:
    from .polycrystal import Polycrystal


class GrainFamily(NamedTuple):
    """The family whose grains are followed."""

    name: str
    laws: list[int]  # of its members
    level: float  # a member's value within a grain
    width: float  # of a boundary
    start: "Polycrystal | None"
    interchangeable: bool  # whether a grain may move from one member to another


def _width(block: Block, wells: Wells | None, samples: Samples) -> float:
    """Return that of a boundary, or 0 if the member has none."""
    entries = block.field.lambda_.get(block.field.name, ())[: samples.grid.dimension]
    if not (wells and wells.high > 0 and entries):
        return 0.0
    values = {k: np.mean(v) for k, v in samples.bulk.values.items()} | {wells.name: wells.high / 2}
    lambdas = [entry(**{k: values.get(k) or 1.0 for k in entry.variables}) for entry in entries]
    return float(f"{wells.interface_width(max(float(np.mean(lambdas)), 0)):.6g}")


def grain_family(
    blocks: Sequence[Block],
    wells: Sequence[Wells | None],
    samples: Samples,
    initial: Mapping[int, Initial],
) -> GrainFamily | None:
    """Describe the case's grains, if it has any. A polycrystal gives the `initial` formulas."""
    case = samples.case
    own = [block for block in blocks if block.field.spec.family == case.names.grains != ""]
    if not own:
        return None
    spec, pair = own[0].field.spec, wells[own[0].first]
    width = _width(own[0], pair, samples)
    start = None
    if isinstance(spec.entry.initial, Grains):
        from .polycrystal import make_polycrystal

        if not (pair and width):
            text = "grains need a lambda above 0, and a well of the free energy at which one member"
            raise case.error(spec.key("initial"), f"{text} is positive and the others 0; add them")
        start = make_polycrystal(case, spec.key("initial")[:-1], samples.grid, width)
        for member, block in enumerate(own):
            initial[block.first].formula = pair.high * start.formula(member)
    if not (pair and width):
        return None
    moves = bool(start) and alike(case, spec.family)
    return GrainFamily(spec.family, [block.first for block in own], pair.high, width, start, moves)
