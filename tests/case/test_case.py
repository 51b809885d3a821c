import codecs
import json

import jsonschema
import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import CONFIGS, SMALL, THREE_KINDS, prepare

import chavs
from chavs.case.load import dump
from chavs.case.schema import json_schema
from chavs.measure.probes import case_probes

EXAMPLES = sorted(CONFIGS.glob("*.yaml"))


def load(folder, text, changes=None):
    (folder / "case.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return chavs.load("case.yaml", changes)


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + SMALL.encode(),
        SMALL.encode("utf-16"),
        SMALL.encode("utf-16-be"),
        SMALL.replace("\n", "\r\n").encode(),
        ("# Größe in µm" + SMALL).encode("cp1252"),
        SMALL.replace("0.8]", "8E-1]").replace("model", "Model").encode(),
        SMALL.replace("{D:", "{d:").replace("lambda", "LAMBDA").encode(),
        SMALL.replace("0.05}", "5e-2}\t# a tab").encode(),
        f"---{SMALL}method: {{Scheme: AVS, flux: Raviart_Thomas}}\n...\n".encode(),
    ],
    ids=range(9),
)
def test_files_as_people_save_them(folder, data):
    assert load(folder, data) == load(folder, SMALL)


def test_numbers_may_be_formulas_of_parameters_in_any_order(folder):
    changes = {
        "parameters": {"ε": "2 * b", "b": "1E-2"},
        "time.end": "10 * ε",
        "model.lambda": "ε^2",
    }
    case = load(folder, SMALL, changes)
    assert (case.time.end, case.model.lambda_.expression.value) == pytest.approx((0.2, 4e-4))


def test_all_mistakes_are_reported_together(folder):
    text = SMALL.replace("cells", "cels").replace("0.008", "-1").replace("0.1 +", "0.1 + *")
    with pytest.raises(chavs.CaseError) as caught:
        load(folder, text + "time: {end: 1, slabs: 2, tolerance: 1}\norder: {space: 2.5}")
    for part in (
        "case.yaml:2: domain.cels: unknown key; did you mean 'cells'?",
        "case.yaml:3: model.lambda: must be positive",
        "case.yaml:4: initial: unexpected '*'",
        "case.yaml:9: time: duplicate key, first given on line 5",
        "case.yaml:9: time.slabs: slabs and tolerance exclude each other",
        "case.yaml:10: order.space: give a whole number",
    ):
        assert part in str(caught.value)


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{i}: &a{i} [{f'*a{i - 1}, ' * 9}]\n" for i in range(1, 12))


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("domain:\n\tsize: [1]", "case.yaml:2: a tab"),
        (BOMB, "aliases"),
        ("a: &a [*a]", "nested deeper"),
        ("a: " + "[" * 100_000, "nested deeper"),
        ("#" * 2_000_000, "limit"),
        ("a: !!python/object/apply:os.getcwd []", "not allowed"),
        ("", "no 'key: value'"),
        (SMALL.replace("0.008", "0,008"), "decimal point"),
        (SMALL.replace("end: 0.05", "end:0.05"), "colon and a space"),
    ],
    ids=range(9),
)
def test_malformed_files(folder, text, hint):
    with pytest.raises(chavs.CaseError, match=hint):
        load(folder, text)


LOG = "u * log(u) + (1 - u) * log(1 - u) + 3 * u * (1 - u)"


@pytest.mark.parametrize(
    ("changes", "hint"),
    [
        ({"output.times": 10**9}, "output.times.*10,000"),
        ({"output.times": [1]}, "outside 0 to time.end"),
        ({"output.probes": [[2, 0]]}, "x = 2, y = 0 lies outside"),
        ({"initial": "z"}, "initial: uses z"),
        ({"initial": "1 / (x - x)"}, "initial: gives inf at x ="),
        ({"parameters": {"a": "b", "b": "a"}}, "defined by itself"),
        ({"time": None, "output": None}, "no unique solution"),
        (
            {"time": None, "output": None, "initial": None, "exact": "x", "boundary.all.flux": 0},
            "no unique",
        ),
        ({"boundary.lfet": {"u": 0}}, "did you mean 'left'"),
        ({"boundary.hole": {"where": "x > 5", "u": 0}}, "no boundary facet"),
        ({"boundary.left": {"u": 0, "contact_angle": 30}}, "exclude each other"),
        ({"boundary.left": {"u": 0}, "domain.periodic": "x"}, "x is periodic"),
        ({"boundary.left.contact_angle": 30, "model.free_energy": "u^2"}, "two wells"),
        ({"domain.periodic": "x", "domain.cells": [2, 4]}, "at least 3 cells"),
        ({"domain.cells": [10**6, 10**6]}, "GB of memory.*--ignore-memory"),
        ({"time.mesh": "simplices", "time.slabs": 2}, "balanced is not supported.*use norm: paper"),
        ({"method": {"norm": "paper", "scheme": "galerkin"}}, "galerkin is not supported with"),
        ({"model.free_energy": LOG}, r"initial: u = -0\.\d+ at x = .* outside the domain"),
        ({"model.D": "x - 0.5"}, r"model.D: the mobility is negative, -0\.\d+, at x = 0\.[0-4]"),
        ({"model.D": "0.03 - t"}, "negative.*t = 0.0375"),
        ({"model.lambda": "y - 0.1"}, "model.lambda: must be positive"),
        ({"model.D": 1e300}, "model.D: 1e.300 lies outside"),
        ({"time.end": 1e-300, "output": None}, "time.end: 1e-300 lies outside"),
        ({"time.tolerance": 1e-20}, "time.tolerance: is lost in round-off"),
        ({"initial": "1 / x"}, "initial: gives inf at x = 0, "),
    ],
    ids=range(25),
)
def test_cases_that_make_no_sense(folder, changes, hint):
    with pytest.raises(chavs.CaseError, match=hint):
        case_probes(prepare(load(folder, SMALL, changes)))


TWO_LOGS = {"model.free_energy": "a * log(a) + log(1 - a - b) + eta^2 + a * phi"}


@pytest.mark.parametrize(
    ("changes", "hint"),
    [
        ({"fields.a.L": 1}, "fields.a: has both D and L; give D if"),
        ({"fields.eta.L": None}, "fields.eta: is of no kind"),
        ({"fields.eta.lambda": None}, "fields.eta.lambda: missing"),
        ({"fields.eta.initial": None}, "fields.eta.initial: missing"),
        ({"fields.phi.source": 1}, "fields.phi.source: a potential has no source"),
        ({"fields.eta.L": "x - 0.5"}, "fields.eta.L: must be positive"),
        ({"model.D": 1}, "model.D: 'fields' replaces this"),
        ({"model.free_energy": None}, "model.free_energy: missing"),
        ({"fields.b.D.a": -0.1}, r"fields.a.D.b: is -0.2 .* unlike fields.b.D.a.*symmetric"),
        ({"fields.a.D.b": 0.7}, "fields.a.D.b: the matrix of D is not positive semi-definite"),
        ({"fields.eta.lambda": 0}, "fields.a.lambda.eta: the matrix of lambda is not positive"),
        ({"fields.a.D": {"b": 0.1}}, "fields.a.D: the row lacks its own entry"),
        ({"fields.a.D.a": -1}, "fields.a.D.a: must be positive"),
        ({"fields.a.D.eta": 0.1}, "fields.a.D.eta: 'eta' is no field with a D"),
        ({"fields.b.lambda": [1, 2, 3]}, "fields.b.lambda: .* each of the 2 direction"),
        ({"fields.x": {"L": 1, "lambda": 1, "initial": 0}}, "fields.x: 'x' has a meaning"),
        ({"fields.q_a": {"permittivity": 1}}, "fields.q_a: .* chemical potential of the field a"),
        ({"parameters.b": 1}, "parameters.b: this is the name of a field"),
        ({"parameters.q_b": 1}, "parameters.q_b: this is the chemical potential"),
        ({"parameters": {"m": "n * a", "n": "m + x"}}, r"parameters.m: defined by itself"),
        (
            {"parameters.T": "800 - t", "fields.b.initial": "1 / T"},
            "fields.b.initial: the parameter 'T' depends on t, which is not allowed",
        ),
        ({"parameters.r": "1 - a", "time.end": "r"}, "time.end: the parameter 'r' depends on a"),
        ({"fields.b.D": "q_a"}, "fields.b.D: 'q_a' is not allowed here"),
        ({"fields.eta.source": "q_phi"}, "fields.eta.source: unknown name 'q_phi'"),
        ({"boundary.left.flux": 1}, "boundary.left.flux: unknown key; did you mean 'flux_[ab]'"),
        ({"boundary.left.a": "b"}, "boundary.left.a: may depend on x, y, z, t only"),
        ({"boundary.left": {"q_a": 0, "flux_a": 1}}, "q_a and flux_a exclude each other"),
        ({"boundary.left": {"a": 0, "wall_energy": "a"}}, "a and wall_energy exclude each other"),
        ({"boundary.left.wall_energy": "q_a"}, "'q_a' is not allowed here"),
        ({"boundary.left.outflow": True}, "there is no flow"),
        ({"boundary.left.contact_angle": 60}, "give the wall a wall_energy"),
        ({"fields.b.lambda": 0, "boundary.left.b": 0}, "boundary.left.b: .* hold q_b"),
        ({"fields.b.lambda": 0, "boundary.left.wall_energy": "b"}, "b has no gradient energy"),
        (
            {"fields.b.lambda": 0, "model.free_energy": "(b^2 - 1)^2"},
            "fields.b.lambda: is 0, but f has two wells",
        ),
        (TWO_LOGS, r"fields.a.initial: a = -0.\d+ at .* outside the domain"),
        ({"fields.a.exact": "x", "fields.a.initial": None}, "fields.b.exact: missing"),
        ({"time": None, "output": None}, "nothing fixes the amount of a; hold q_a"),
        ({"domain.coordinates": "spherical"}, "spherical needs one dimension"),
        (
            {
                "domain": {
                    "bounds": [[-1, 1], [0, 1]],
                    "cells": [2, 2],
                    "coordinates": "axisymmetric",
                }
            },
            "x is the radius",
        ),
        ({"domain.shape": "boxs"}, "domain.shape: 'boxs' is not a choice"),
        ({"method.norm": "paper"}, "fields: .* not in the paper"),
    ],
    ids=range(41),
)
def test_fields_that_make_no_sense(folder, changes, hint):
    with pytest.raises(chavs.CaseError, match=f"case.yaml.*{hint}"):
        prepare(load(folder, THREE_KINDS, changes))


def test_a_parameter_named_q_hides_the_chemical_potential(folder):
    case = load(folder, SMALL, {"parameters.q": 3, "model.source": "q", "boundary.left.q": "q"})
    assert case.model.source.expression.value == case.boundary["left"].q.expression.value == 3


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_examples_are_valid_and_load_back_equal(folder, path):
    case = chavs.load(path)
    case_probes(prepare(case))
    assert load(folder, dump(case)) == case
    for text in (path.read_text(), dump(case)):
        jsonschema.validate(yaml.safe_load(text), json_schema())


def test_the_shipped_schema_is_current():
    shipped = json.loads((CONFIGS / "case.schema.json").read_text())
    names = {name: set(part["properties"]) for name, part in shipped["$defs"].items()}
    assert names == {name: set(part["properties"]) for name, part in json_schema()["$defs"].items()}
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(SMALL.replace("cells", "cels")), shipped)


SHARED_FOLDER = settings(
    suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=60
)
POSITIVE = st.floats(1e-20, 1e20)


@SHARED_FOLDER
@given(
    st.fixed_dictionaries(
        {
            "model.D": POSITIVE | st.just("1 + u^2"),
            "time.end": POSITIVE,
            "output.times": st.integers(1, 99),
        },
        optional={
            "initial": st.fixed_dictionaries({"noise": POSITIVE, "seed": st.integers(0, 2**63)}),
            "boundary.no": st.just({"where": "min(x, y) == 0", "u": "t"}),
            "parameters.on": POSITIVE,
            "refinement.strategy": st.sampled_from(["uniform", "adaptive", "tracking"]),
            "time.slabs": st.integers(1, 999),
            "domain.periodic": st.sampled_from(["y", ["x", "y"]]),
        },
    )
)
def test_a_resolved_case_loads_back_equal(folder, changes):
    case = load(folder, SMALL, changes)
    assert load(folder, dump(case)) == case


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=4,
)
PLACES = {"Wall": "boundary.all", "Noise": "initial", "NamedField": "fields.a"}
KEYS = list(json_schema()["properties"]) + [
    f"{PLACES.get(section, section.lower())}.{key}"
    for section, part in json_schema()["$defs"].items()
    for key in part["properties"]
]


@settings(SHARED_FOLDER, max_examples=500)
@given(st.sampled_from(KEYS), VALUES)
def test_any_value_gives_a_case_or_a_clear_error(folder, key, value):
    try:
        assert dump(load(folder, SMALL, {key: value}))
    except chavs.CaseError as error:
        assert str(error).startswith("case.yaml")
