"""The range that a case gives each field, and its wells."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from ..case.families import alike
from ..case.schema import Grains
from ..formula.expression import symbol
from .blocks import Block
from .material import Field
from .samples import Samples
from .wells import Section, Wells


def ranges_and_wells(
    blocks: Sequence[Block], samples: Samples, of_nuclei: Mapping[int, tuple[float, float]]
) -> tuple[np.ndarray, tuple[Wells | None, ...]]:
    """Return for each unknown the range of its start, walls and nuclei, and its wells."""
    ranges = np.zeros((blocks[-1].indices[-1] + 1, 2))
    wells: list[Wells | None] = [None] * len(ranges)
    entries: dict[str, list[Block]] = {}
    for block in blocks[: len(samples.material.fields)]:
        entries.setdefault(block.field.spec.family or block.field.name, []).append(block)
    for name, members in entries.items():
        spec = members[0].field.spec
        laws = [block.first for block in members]
        for block in members:
            ends = [*samples.range(block.field.name), *of_nuclei.get(block.first, ())]
            ends += [0, 1] * isinstance(spec.entry.initial, Grains)  # which these wells shape
            ranges[block.first] = min(ends), max(ends)
        if spec.family and spec.entry.L:  # any member may come to take another's values
            ranges[laws] = ranges[laws].min(), ranges[laws].max()
        shared = spec.family and spec.entry.L and alike(samples.case, name)
        for block in members if spec.variational else ():
            if not (shared and block.field.spec.index > 1):
                wells[block.first] = _find_wells(block.field, ranges[block.first], samples)
            elif first := wells[laws[0]]:
                f = first.f.substitute({first.name: symbol(block.field.name)})
                wells[block.first] = replace(first, f=f, name=block.field.name)
    return ranges, tuple(wells)


def _find_wells(own: Field, given: np.ndarray, samples: Samples) -> Wells | None:
    """Find the wells along one field, with the others at their means; the widest, if f varies.

    In a family with L the other members are 0, as they are within a grain.
    """
    f, field = samples.material.f, own.name
    curvature = f.derivative(field).derivative(field)
    kin = {other.name for other in samples.material.fields if other.spec.family == own.spec.family}
    options = {}
    for name in sorted(f.variables - {field}):
        absent = own.spec.family and own.L and name in kin
        values = np.zeros(1) if absent else np.ravel(samples.bulk.values[name])
        varies = name not in samples.bulk.keys and name in curvature.variables
        options[name] = np.quantile(values, [0, 0.5, 1]) if varies else [values.mean()]
    found = []
    for choice in product(*options.values()):
        along = f.substitute(dict(zip(options, map(float, choice), strict=True)))
        section, exact = Section(along, field, *given), curvature.variables <= {field}
        # What another field tilts, as an undercooling does, may have no common tangent.
        tilted = own.L and (not exact or own.spec.entry.nuclei)
        if ends := section.wells() or (section.minima() if tilted else None):
            found.append(Wells(along, field, *ends, exact))
    return max(found, key=lambda wells: wells.gap, default=None)
