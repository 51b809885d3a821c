import codecs
import json

import jsonschema
import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import CONFIGS, SMALL, prepare

import chavs
from chavs.case.editors import json_schema
from chavs.case.load import dump
from chavs.case.tables import read_table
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
KEYS = list(json_schema()["properties"]) + [
    f"{section.lower().replace('wall', 'boundary.all').replace('noise', 'initial')}.{key}"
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


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n0.5,0.25\n1,0.01\n",
        "\ufeffMy probes, 2nd set\r\n\r\nY (m);X (m);note\r\n0,25;0,5;a\r\n;;\r\n1E-2;1;b\r\n",
        'sep=,\n"x","y"\n"0,5","0,25"\n1,"0,01"',
        "# x\ty\n0.5\t0.25\n# skipped\n1\t1e-2\n\n",
        "  x   y\n 0.5  0.25 \n 1  0.01",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_tables_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "p.csv").write_bytes(text.encode(encoding))
    columns = read_table(tmp_path / "p.csv", ["x", "y"]).columns
    assert (columns["x"].tolist(), columns["y"].tolist()) == ([0.5, 1], [0.25, 0.01])


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("x,y\n0,5,0,25", "row 2: more values"),
        ('x,y\n"1,234",2', "decimal or thousands"),
        ("x;y\n0.5;1\n0,5;1", "row 3: decimal commas"),
        ("x,y\n1,2\n3,nan", "row 3: y is 'nan'"),
        ("x,y\n1,2\n#DIV/0!,3", "row 3: x is '#DIV/0!'"),
        ("x,y\n1", "row 2: y is ''"),
        ("0.5,0.5", "no header"),
        ("x,y,X\n1,2,3", "two columns"),
    ],
)
def test_ambiguous_tables(tmp_path, text, hint):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(chavs.CaseError, match=hint):
        read_table(tmp_path / "p.csv", ["x", "y"])
