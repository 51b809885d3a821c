"""The keys of a case file, with their types and defaults."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    PrivateAttr,
    Tag,
    TypeAdapter,
    ValidationInfo,
    model_validator,
)

from ..errors import CaseError
from ..formula.expression import Expression
from ..formula.names import Names
from ..formula.parser import Formula
from . import limits
from .document import Document, Key
from .values import (
    Above0,
    Angle,
    AnyCase,
    Anything,
    Array,
    Count,
    CountOrFile,
    Energy,
    File,
    InRange,
    Integer,
    Kinetic,
    Level,
    Number,
    OfDistance,
    OfFields,
    OfFrames,
    OfGradients,
    OfPlace,
    OfPlaceAndTime,
    OfRates,
    OfTime,
    OfUnknowns,
    OneOrMore,
    Positive,
    Source,
)

DOUBLE_WELL = "(u^2 - 1)^2 / 4"
MECHANICAL_KEYS = ("displacement", "slip", "traction", "velocity", "pressure")  # of a wall
KINDS_OF_MEASURE = ("integral", "mean", "min", "max", "value")


def _key(description: str, default: Any = ..., **more: Any) -> Any:
    return Field(default, description=description, **more)


def _between(low: float, high: float) -> AfterValidator:
    def check(value: float) -> float:
        if not low <= value <= high:
            raise ValueError(f"give a value from {low:,} to {high:,}, not {value:,.15g}")
        return value

    return AfterValidator(check)


# Picks a union's member by the value's shape. The tags start with "=" to tell them from keys.
_BY_SHAPE = Discriminator(lambda v: "=many" if isinstance(v, list | dict | BaseModel) else "=one")
_BY_KIND = Discriminator(lambda v: "=many" if isinstance(v, dict) else "=one")
_One = Tag("=one")
_Many = Tag("=many")

if TYPE_CHECKING:
    Stiffness = Formula | list[Formula]
    Mobility = Stiffness | dict[str, Formula]
    MobilityRow = Stiffness | dict[str, Mobility]
    StiffnessRow = Stiffness | dict[str, Stiffness]
else:

    def _by_axis(kind: Any) -> Any:
        """One formula, or one for each axis."""
        return Annotated[Annotated[kind, _One] | Annotated[list[kind], _Many], _BY_SHAPE]

    def _or_named(kind: Any, entry: Any) -> Any:
        """Or entries by name: those of a tensor by their axes, or those of a row by the fields."""
        return Annotated[Annotated[kind, _One] | Annotated[dict[str, entry], _Many], _BY_KIND]

    Stiffness = _by_axis(Annotated[OfGradients, InRange])
    StiffnessRow = _or_named(Stiffness, Stiffness)
    _Entry = Annotated[Kinetic, InRange]
    Mobility = _or_named(_by_axis(_Entry), _Entry)
    MobilityRow = _or_named(_by_axis(_Entry), Mobility)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", validate_default=True, defer_build=True)


class Domain(Section):
    size: Annotated[list[Positive], OneOrMore] | None = _key("1 to 3 side lengths", None)
    bounds: list[tuple[Number, Number]] | None = _key("[low, high] for each direction", None)
    mesh: File | None = _key("A file of Gmsh, XDMF, Abaqus or VTK", None)
    cells: Annotated[list[Annotated[Count, _between(1, 10**9)]], OneOrMore] | None = _key(
        "Cells in each direction; without them, chavs chooses", None
    )
    spacing: Annotated[list[OfPlace], OneOrMore] | None = _key(
        "In place of cells: their width along each axis, as a formula in that coordinate", None
    )
    periodic: Annotated[list[Annotated[Literal["x", "y", "z"], AnyCase]], OneOrMore] = _key(
        "Directions in which a box repeats", []
    )
    shape: Annotated[Literal["auto", "simplices", "boxes"], AnyCase] = _key(
        "The shape of the cells", "auto"
    )
    coordinates: Annotated[Literal["cartesian", "axisymmetric", "spherical"], AnyCase] = _key(
        "With axisymmetric or spherical, x is the radius", "cartesian"
    )

    @property
    def box(self) -> list[tuple[float, float]]:
        """The bounds of each direction, or none for a mesh file."""
        return self.bounds or [(0.0, length) for length in self.size or []]

    @property
    def cells_key(self) -> Key:
        """The key that gives the cells."""
        return ("domain", "mesh" if self.mesh else "spacing" if self.spacing else "cells")


class Model(Section):
    D: Mobility | None = _key("Mobility: a formula, one for each axis, or a tensor", None)
    lambda_: Stiffness | None = _key("Gradient energy coefficient", None, alias="lambda")
    free_energy: Energy = _key(
        "Free energy f, in the fields, their gradients, x, y, z, t", DOUBLE_WELL
    )
    source: OfRates = _key("Amount of u added per volume and time", 0)
    drift: Annotated[list[OfRates], OneOrMore] | None = _key("A further flux of u", None)
    velocity: Annotated[list[Kinetic], OneOrMore] | None = _key("The given flow", None)


Seed = Annotated[Integer, _between(0, 2**64)]


class Noise(Section):
    mean: Level = _key("The exact mean of u, or a formula in x, y, z to add the noise to", 0)
    noise: Annotated[Number, _between(0, float("inf"))] = _key("Half the width of uniform noise")
    seed: Seed = _key("Seed of the random numbers", 0)
    length: Positive | None = _key("Makes it smooth: points so far apart are independent", None)


class Start(Section):
    file: Source = _key("An earlier run's directory, or a .npy, CSV, PNG or TIFF file")
    time: Number | None = _key("Of a run or a table; by default its last", None)
    field: str | None = _key("Of a run or a table; by default that of the same name", None)
    range: tuple[Number, Number] | None = _key("The values of black and white", None)
    levels: tuple[Number, Number] | None = _key("The stored values of black and white", None)
    channel: Count | None = _key("Which of several to read, from 1", None)


class Grains(Section):
    grains: CountOrFile = _key("So many Voronoi cells, or an image or array of labels")
    seed: Seed = _key("Seed of the cells' centres", 0)


class Tabulated(Section):
    table: File = _key("A CSV file with a column for each argument, and one for the values")
    of: Annotated[list[OfRates], OneOrMore] = _key("One or two arguments")
    column: str | None = _key("The name of the values, if the table has further columns", None)


class Database(Section):
    database: File = _key("A CALPHAD database, which pycalphad reads")
    phase: str = _key("One whose site fractions follow from its composition")
    fractions: dict[str, OfFields] = _key("The mole fraction of each element")
    temperature: OfFields = _key("In kelvin")


def _kind_of_parameter(value: Any) -> str:
    keys = dict(value).keys() if isinstance(value, dict | BaseModel) else ()
    kinds = (("=database", Database), ("=table", Tabulated), ("=file", Start))
    return next((tag for tag, kind in kinds if keys and keys & kind.model_fields.keys()), "=one")


Parameter = Annotated[
    Annotated[Anything, _One]
    | Annotated[Tabulated, Tag("=table")]
    | Annotated[Database, Tag("=database")]
    | Annotated[Start, Tag("=file")],
    Discriminator(_kind_of_parameter),
]


def _kind_of_initial(value: Any) -> str:
    if isinstance(value, Grains) or (isinstance(value, dict) and "grains" in value):
        return "=grains"
    if isinstance(value, dict):
        return "=file" if value.keys() & Start.model_fields else "=many"
    return "=file" if isinstance(value, Start) else "=many" if isinstance(value, Noise) else "=one"


def _kind_of_times(value: Any) -> str:
    if isinstance(value, dict | BaseModel):
        return "=log"
    return "=many" if isinstance(value, list) else "=one"


Initial = Annotated[
    Annotated[OfPlace, _One]
    | Annotated[Noise, _Many]
    | Annotated[Start, Tag("=file")]
    | Annotated[Grains, Tag("=grains")],
    Discriminator(_kind_of_initial),
]


class Nuclei(Section):
    becomes: OfDistance = _key("The field's new value, in the fields and the distance")
    count: Annotated[Integer, _between(0, limits.NUCLEI)] | None = _key("Evenly at random", None)
    rate: OfFields | None = _key("Or so many per volume and time", None)
    file: File | None = _key("Or a CSV file with the columns time, x, y, z", None)
    during: tuple[Number, Number] | None = _key("The first and the last time", None)
    seed: Seed = _key("Seed of the random numbers", 0)


class Fluctuations(Section):
    kT: OfFields = _key("The thermal energy, in the units of the free energy")
    length: Positive = _key("Points so far apart have independent noise")
    interval: Positive = _key("The time for which the noise stays the same")
    seed: Seed = _key("Seed of the random numbers", 0)
    fields: Annotated[list[str], OneOrMore] | None = _key("Those that get it; by default all", None)


class NamedField(Section):
    D: MobilityRow | None = _key("The mobility of a conserved field", None)
    L: Annotated[Kinetic, Above0] | None = _key("That of a field that is not conserved", None)
    permittivity: Annotated[OfGradients, Above0] | None = _key("That of a potential", None)
    diffusivity: Mobility | None = _key("That of a field that only diffuses, such as heat", None)
    capacity: Annotated[Kinetic, Above0] | None = _key("Multiplies such a field's rate", None)
    lambda_: StiffnessRow | None = _key("Gradient energy coefficient", None, alias="lambda")
    source: OfRates | None = _key("Amount added per volume and time", None)
    drift: Annotated[list[OfRates], OneOrMore] | None = _key("A further flux", None)
    initial: Initial | None = _key("The field at time 0, or a first guess", None)
    exact: OfPlaceAndTime | None = _key("A solution to manufacture and compare with", None)
    count: Annotated[Integer, _between(1, limits.MEMBERS)] | None = _key(
        "Makes it a family of so many like fields", None
    )
    nuclei: Nuclei | None = _key("Places at which it changes at once", None)


class Elasticity(Section):
    moduli: dict[str, OfFields] = _key("E and nu; or C11, C12 and C44; or Voigt's C11 to C66")
    eigenstrain: Annotated[
        Annotated[OfFields, _One] | Annotated[dict[str, OfFields], _Many], _BY_KIND
    ] = _key("The strain at which there is no stress: xx, xy and so on, or one swelling", 0)
    plane: Annotated[Literal["strain", "stress"], AnyCase] = _key("In 2D", "strain")
    strain: dict[str, OfTime] = _key("The mean strain along periodic axes", {})
    stress: dict[str, OfTime] = _key("Or the mean stress there; by default none", {})
    exact: Annotated[list[OfPlaceAndTime], OneOrMore] | None = _key(
        "A displacement to manufacture and compare with", None
    )


class Flow(Section):
    viscosity: OfFields = _key("It may be 0 where there is a drag")
    density: OfFields | None = _key("Without it there is no inertia", None)
    gravity: list[OfPlaceAndTime] | None = _key("The force per mass", None)
    force: list[Kinetic] | None = _key("The force per volume", None)
    drag: OfFields = _key("The force per volume and speed, as in Darcy's law", 0)
    initial: list[OfPlace] | None = _key("The velocity at time 0, or a first guess", None)
    exact: list[OfPlaceAndTime] | None = _key("A velocity to manufacture, and then P", None)

    @property
    def inviscid(self) -> bool:
        """Whether only the drag resists it, so that it slips along every wall."""
        return self.viscosity.expression.zero


Vector = Annotated[list[OfPlaceAndTime | None], OneOrMore]


class Wall(Section):
    """With `fields`, a wall takes NAME, q_NAME and flux_NAME in place of u, q and flux."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, OfUnknowns] = Field(init=False)

    where: OfPlace | None = _key("A condition on facet midpoints", None)
    u: OfPlaceAndTime | None = _key("Hold u at this value", None)
    q: OfPlaceAndTime | None = _key("Hold the chemical potential at this value", None)
    flux: OfUnknowns | None = _key("Amount of u that enters per area and time", None)
    contact_angle: Angle | None = _key("Degrees, inside the phase with the higher u", None)
    wall_energy: OfFields | None = _key("Free energy per area", None)
    outflow: bool | None = _key("Let the flow carry the fields out, with no diffusion", None)
    displacement: Vector | None = _key("Hold each component, or leave it free with null", None)
    slip: bool | None = _key("No motion across the wall, and no traction along it", None)
    traction: Vector | None = _key("The force per area on it", None)
    velocity: list[OfPlaceAndTime] | None = _key("That of the fluid; by default 0", None)
    pressure: OfPlaceAndTime | None = _key("Opens the wall to the fluid", None)

    _of_members: dict[str, dict[str, Formula]] = PrivateAttr(default_factory=dict)

    @property
    def of_members(self) -> dict[str, dict[str, Formula]]:
        """For each key that names a family, the keys and formulas of its members."""
        return self._of_members

    @property
    def _stated(self) -> dict[str, Any]:
        shared = {key: value for own in self._of_members.values() for key, value in own.items()}
        return shared | {key: value for key, value in self if key not in self._of_members}

    @model_validator(mode="wrap")
    @classmethod
    def _fields_first(cls, given: Any, validate: Any, info: ValidationInfo) -> Any:
        """Let a field that is named as one of the MECHANICAL_KEYS hide that key."""
        fields = (info.context or {}).get("names", Names()).fields
        hiding = [
            k for k in MECHANICAL_KEYS if k in fields and isinstance(given, dict) and k in given
        ]
        wall = validate({k: v for k, v in given.items() if k not in hiding} if hiding else given)
        for name in hiding:
            value = TypeAdapter[Formula](OfUnknowns).validate_python(
                given[name], context=info.context
            )
            wall.__pydantic_extra__[name] = value
        return wall

    def formula(self, key: str) -> Formula | None:
        """Return the formula under a key, if there is one."""
        return value if isinstance(value := self._stated.get(key), Formula) else None

    def formulas(self) -> Iterator[tuple[str, Formula]]:
        """Yield each formula of its conditions, with its key. A vector has several."""
        for key, value in self._stated.items():
            items = value if isinstance(value, list) else [value]
            yield from (
                (key, item) for item in items if isinstance(item, Formula) and key != "where"
            )


class Time(Section):
    end: Positive = _key("The last time")
    tolerance: Positive | None = _key(
        "RMS error per slab; by default a share of each field's range", None
    )
    slabs: Annotated[Count, _between(1, limits.SLABS)] | None = _key("Equal slabs", None)
    stop: str | None = _key("Ends the run early: a condition on the columns of history.csv", None)
    cycles: Annotated[Count, _between(1, limits.CYCLES)] | None = _key("Of the stages", None)
    mesh: Annotated[Literal["prisms", "simplices"], AnyCase] = _key("Space-time cells", "prisms")
    coupling: Annotated[Literal["marching", "global"], AnyCase] = _key(
        "Solve slab by slab, or all at once", "marching"
    )


class Stage(Section):
    set: dict[str, Anything] = _key("New values of parameters, in terms of the case's own", {})
    duration: Positive | None = _key("How long it lasts, at most", None)
    until: str | None = _key("Ends it: a condition on the columns of history.csv", None)


class Order(Section):
    space: Annotated[Integer, _between(1, 8)] = _key("Polynomial degree in space", 3)
    time: Annotated[Integer, _between(1, 5)] = _key("Polynomial degree in time", 2)


class Method(Section):
    scheme: Annotated[Literal["avs", "galerkin"], AnyCase] = _key("The discretisation", "avs")
    norm: Annotated[Literal["balanced", "paper"], AnyCase] = _key("The test norm", "balanced")
    flux: Annotated[Literal["raviart-thomas", "lagrange"], AnyCase] = _key(
        "The space of the fluxes", "raviart-thomas"
    )
    system: Annotated[Literal["condensed", "mixed"], AnyCase] = _key(
        "Eliminate the error representation, or solve for it", "condensed"
    )


class Refinement(Section):
    strategy: Annotated[Literal["none", "uniform", "adaptive", "tracking"], AnyCase] = _key(
        "How the mesh changes", "none"
    )
    levels: Annotated[Integer, _between(0, limits.LEVELS)] | None = _key("Most refinements", None)
    fraction: Annotated[Positive, _between(0, 1)] = _key("Dörfler's share of the estimate", 0.5)
    tolerance: Positive | None = _key("The estimate to reach", None)
    max_unknowns: Count | None = _key("No mesh gets more unknowns than this", None)


class LogTimes(Section):
    log: Annotated[Count, _between(2, limits.OUTPUT_TIMES)] = _key("Times evenly spaced in log t")
    from_: Positive | None = _key(
        "The first; by default a thousandth of the end", None, alias="from"
    )


class Measure(Section):
    integral: OfRates | None = _key("Of this formula, over the domain or the wall", None)
    mean: OfRates | None = _key("Of this formula, over the domain or the wall", None)
    min: OfRates | None = _key("Of this formula, over the domain or the wall", None)
    max: OfRates | None = _key("Of this formula, over the domain or the wall", None)
    value: OfRates | None = _key("Of this formula, at a point", None)
    wall: str | None = _key("The name of a wall", None)
    at: Annotated[list[Number], OneOrMore] | None = _key("The point of a value", None)
    along: list[Annotated[list[Number], OneOrMore]] | None = _key("The ends of a line", None)

    @property
    def stated(self) -> tuple[str, Formula]:
        """Its kind and its formula."""
        return next((kind, given) for kind in KINDS_OF_MEASURE if (given := getattr(self, kind)))


class Unknown(Section):
    such_that: Annotated[Annotated[OfRates, _One] | Annotated[Measure, _Many], _BY_SHAPE] = _key(
        "A formula, for an unknown at every point; or an integral or a mean, for one number"
    )
    equals: OfRates = _key("What that must equal", 0)
    initial: OfFields = _key("A first guess", 0)


class Morphology(Section):
    field: str | None = _key("By default the first that has wells", None)
    level: Number | None = _key("Between the phases; by default halfway between the wells", None)


class Units(Section):
    length: tuple[str, Positive] | None = _key("A name and its size, as in [nm, 1e-9]", None)
    time: tuple[str, Positive] | None = _key("A name and its size, as in [h, 3600]", None)


class Output(Section):
    directory: str | None = _key("Default: results/<name of the case file>", None)
    times: (
        Annotated[
            Annotated[list[Number], Tag("=many")]
            | Annotated[Count, _between(1, limits.OUTPUT_TIMES), Tag("=one")]
            | Annotated[LogTimes, Tag("=log")],
            Discriminator(_kind_of_times),
        ]
        | None
    ) = _key("A list of times, a count of evenly spaced ones, or {log: COUNT, from: TIME}", None)
    fields: Annotated[list[str], OneOrMore] | None = _key("What frames hold; by default all", None)
    derived: dict[str, OfFrames] = _key("Further fields, as formulas", {})
    measures: dict[str, Measure] = _key("Further columns of history.csv", {})
    morphology: Annotated[Annotated[bool, _One] | Annotated[Morphology, _Many], _BY_SHAPE] = _key(
        "Measure phases, interfaces and droplets", True
    )
    probes: Annotated[
        Annotated[list[Annotated[list[Number], OneOrMore]], Tag("=many")]
        | Annotated[File, Tag("=one")],
        _BY_SHAPE,
    ] = _key("A list of points, or a CSV file with columns x, y, z", [])
    labels: dict[str, str] = _key("What figures call a field, a column or a swept key", {})
    units: Units | None = _key("For figures and the report", None)
    checkpoint_seconds: Positive = _key("Longest wall time between checkpoints", 120)


class Solver(Section):
    linear: Annotated[Literal["auto", "direct", "iterative"], AnyCase] = _key(
        "MUMPS, or Krylov solvers with hypre; auto chooses by size", "auto"
    )
    tolerance: Positive | None = _key("RMS change in u at which iterations stop", None)
    petsc: dict[str, str | int | float | None] = _key("PETSc options, without the dash", {})


class Fit(Section):
    data: Annotated[Annotated[str, _One] | Annotated[dict[Number, Source], _Many], _BY_SHAPE] = (
        _key("A CSV file with columns time, x, y, z, u and optionally sigma; or images by time")
    )
    range: tuple[Number, Number] | None = _key("The values of black and white in images", None)
    levels: tuple[Number, Number] | None = _key("The stored values of black and white", None)
    channel: Count | None = _key("Which of several to read, from 1", None)
    field: str | None = _key("That which the images show; by default the first", None)
    parameters: Annotated[list[str], OneOrMore] = _key("D, lambda, or names under parameters")
    bounds: dict[str, tuple[Number, Number]] = _key("[low, high] for any of them", {})


class Case(Section):
    """A Cahn-Hilliard problem, and how chavs is to solve it."""

    domain: Domain
    parameters: dict[str, Parameter] = _key("Names for use in formulas", {})
    model: Model
    fields: dict[str, NamedField] = _key("Several fields, in place of u", {})
    elasticity: Elasticity | None = _key("Makes the body an elastic solid", None)
    flow: Flow | None = _key("Makes it an incompressible fluid", None)
    fluctuations: Fluctuations | None = _key("Thermal noise", None)
    solve_for: dict[str, Unknown] = _key("Further unknowns, each with one equation", {})
    initial: Initial | None = _key("u at time 0, or a stationary problem's first guess", None)
    exact: OfPlaceAndTime | None = _key("A solution to manufacture and compare with", None)
    boundary: dict[str, Wall] = _key("Conditions on named walls; the rest are closed", {})
    time: Time | None = _key("Leave out for a stationary problem", None)
    stages: Annotated[list[Stage], Field(max_length=limits.STAGES)] = _key("One after another", [])
    accuracy: Positive | None = _key("The RMS error of each field to stay below", None)
    order: Order = _key("Polynomial degrees", {})
    method: Method = _key("The variant of the method", {})
    refinement: Refinement = _key("Convergence studies and interface tracking", {})
    output: Output = _key("What to write, and where", {})
    solver: Solver = _key("Linear and nonlinear solvers", {})
    fit: Fit | None = _key("What 'chavs fit' estimates; 'chavs run' ignores it", None)

    _document: Document = PrivateAttr()
    _names: Names = PrivateAttr()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Case) and self.__dict__ == other.__dict__

    @property
    def document(self) -> Document:
        """The text that the case was read from."""
        return self._document

    @property
    def data(self) -> dict[str, Tabulated | Database | Start]:
        """The parameters that come from files."""
        return {k: given for k, given in self.parameters.items() if not isinstance(given, Formula)}

    @property
    def further_files(self) -> list[tuple[Key, Path | Array]]:
        """The files of grains and of nuclei, each with its key."""
        found: list[tuple[Key, Any]] = []
        for name, field in self.fields.items():
            found.append(
                (("fields", name, "initial", "grains"), getattr(field.initial, "grains", 0))
            )
            found.append((("fields", name, "nuclei", "file"), field.nuclei and field.nuclei.file))
        return [(key, file) for key, file in found if isinstance(file, Path | Array)]

    @property
    def names(self) -> Names:
        """What its formulas can refer to."""
        return self._names

    @property
    def shown_formulas(self) -> dict[str, Expression]:
        """The pointwise unknowns and the derived fields, which frames and probes hold too."""
        derived = {name: formula.expression for name, formula in self.output.derived.items()}
        return {**self.names.pointwise, **derived}

    @property
    def manufactured(self) -> bool:
        """Whether it gives an exact solution."""
        sections = (self, self.elasticity, self.flow, *self.fields.values())
        return any(section and section.exact for section in sections)

    @property
    def may_stop(self) -> bool:
        """Whether a condition, or its last stage, may end the run before time.end."""
        return bool(self.stages or (self.time and self.time.stop))

    @property
    def seeks_accuracy(self) -> bool:
        """Whether chavs chooses the cells, degrees and slabs."""
        return bool(self.accuracy) or not (self.domain.mesh or self.domain.cells)

    def error(self, key: Key, text: str) -> CaseError:
        """Return an error that names the file, the line and the key. `text` has the cure."""
        return self._document.error((key, text))


def sections_in(kind: Any) -> Iterator[type[BaseModel]]:
    """Yield the sections that a key's type may hold."""
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        yield kind
    for part in get_args(kind):
        yield from sections_in(part)


def json_schema() -> dict[str, Any]:
    """Return the JSON Schema of case files, for editors."""
    draft = "https://json-schema.org/draft/2020-12/schema"
    own = {"title": "chavs case", "required": ["domain"]}  # a solid or a fluid needs no model
    return {"$schema": draft, **Case.model_json_schema(), **own}
