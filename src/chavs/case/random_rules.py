"""Checks of `nuclei` and `fluctuations`. Each names what it needs by its arguments."""

from collections.abc import Iterator

from ..formula.parser import suggestion
from . import limits
from .document import Key, Mistakes
from .fields import FieldSpec
from .schema import Domain, Fit, Fluctuations, Method, NamedField, Time

KEY = ("fluctuations",)


def _obstacles(time: Time | None, method: Method, specs: list[FieldSpec]) -> Iterator[str]:
    if not time:
        yield "a stationary problem; add time.end"
    elif time.coupling == "global" or time.mesh == "simplices":
        yield "all slabs at once; use time.coupling: marching"
    elif method.norm == "paper":
        yield "'method.norm: paper'; use balanced"
    elif any(field.entry.exact for field in specs):
        yield "'exact'; remove one of them"


def routes(
    time: Time | None,
    method: Method,
    domain: Domain,
    specs: list[FieldSpec],
    fluctuations: Fluctuations | None,
) -> Mistakes:
    """Refuse what goes with neither."""
    at_random: dict[Key, bool] = {KEY: True} if fluctuations else {}
    at_random |= {f.key("nuclei"): not f.entry.nuclei.file for f in specs if f.entry.nuclei}
    for key, anywhere in at_random.items():
        yield from ((key, f"does not work with {what}") for what in _obstacles(time, method, specs))
        if anywhere and domain.coordinates != "cartesian":
            yield (
                key,
                f"would break the symmetry of {domain.coordinates} coordinates; use cartesian",
            )


def nuclei(fields: dict[str, NamedField], fit: Fit | None) -> Mistakes:
    """Check that each field's nuclei come in one way."""
    for name, field in fields.items():
        if not (given := field.nuclei):
            continue
        key = ("fields", name, "nuclei")
        if field.permittivity is not None:
            yield key, "a potential has no nuclei; remove them"
        if sum(way is not None for way in (given.count, given.rate, given.file)) != 1:
            yield key, "give exactly one of count, rate and file"
        if given.during and given.file:
            yield (*key, "during"), "the file gives the times; remove this"
        elif given.during and not 0 <= given.during[0] <= given.during[1]:
            yield (*key, "during"), "give [first, last], with 0 <= first <= last"
        if given.rate and fit:
            yield (*key, "rate"), "cannot be fitted, as nuclei come and go; give a count or a file"


def fluctuating(
    fluctuations: Fluctuations | None, specs: list[FieldSpec], time: Time | None
) -> Mistakes:
    """Check the fields that fluctuate, and the number of intervals."""
    if not fluctuations:
        return
    able = [name for f in specs if f.variational for name in (f.family, f.name) if name]
    for name in fluctuations.fields or ():
        if name not in able:
            yield (*KEY, "fields"), f"'{name}' is no field with D or L; {suggestion(name, able)}"
    if not able:
        yield KEY, "no field has D or L, so none fluctuates; remove this"
    for field in specs:
        for key, other, value in field.row("D"):
            crossed = isinstance(value, dict) and any(len(set(k.lower())) > 1 for k in value)
            if other != field.name or crossed:
                yield key, "a mobility with cross terms takes no fluctuations; remove one of them"
    if time and (count := time.end / fluctuations.interval) > limits.INTERVALS:
        text = f"makes {count:.3g} intervals, over the limit of {limits.INTERVALS:,}; lengthen it"
        yield (*KEY, "interval"), text


RULES = (routes, nuclei, fluctuating)
