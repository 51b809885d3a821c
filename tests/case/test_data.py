"""Parameters from tables, databases and images."""

import numpy as np
import pytest
import yaml
from support import CONFIGS, cli

import chavs
from chavs import CaseError

CASE = """
domain: {size: [1, 0.5], cells: [6, 2]}
parameters: {G: {table: g.csv, of: u}}
model: {D: 1, lambda: 0.01, free_energy: G}
initial: 0.4 * cos(pi * x) + 0.1 * y
time: {end: 0.1, slabs: 5}
output: {times: 1, probes: [[0.1, 0.2], [0.55, 0.4]]}
"""
U = np.linspace(-1.5, 1.5, 31)


def well(u):
    return (u**2 - 1) ** 2 / 4


def write(folder, *columns, header="u,G", form="%.17g", name="g.csv"):
    np.savetxt(folder / name, np.transpose(columns), form, ",", header=header, comments="")


def parameter(name="G", **settings):
    return chavs.load(yaml.safe_load(CASE), settings).names.parameters[name]


@pytest.mark.both_shapes
def test_a_table_gives_the_run_of_its_formula(solve, folder, shape):
    write(folder, U, well(U))
    plain = solve(CASE, {"parameters.G": "(u^2 - 1)^2 / 4"})
    for settings in ({}, {"method.system": "mixed"}):
        result = solve(CASE, settings)
        assert result.probes["u"] == pytest.approx(plain.probes["u"], abs=1e-6)
        assert not any("table" in text for text in result.summary["warnings"])


@pytest.mark.parametrize(
    "text",
    [
        "0,1\n1,2\n2,5\n3,10",
        "Run 4, 2020\n\nx_Cr;Energy (J/mol)\n2,0;5,0\n0,0;1,0\n3,0;10,0\n1,0;2,0\n1,0;2,0\n",
        "G\tU\nJ/mol\t-\n1\t0\n2\t1\n\n5\t2\nnan\t2.5\n10\t3\n",
        "# c   G\n0 1.0D0\n1 2.0D0\n2 5.0D0\n3 1.0D1\n",
        "sample,c,value\na,0,1\nb,1,2\nc,2,5\nd,3,10\n",
    ],
)
def test_a_table_is_read_as_people_save_it(folder, text):
    (folder / "g.csv").write_text(text)
    assert parameter()(u=np.array([-1, 0.5, 4])) == pytest.approx([2, 1.25, 17])


def test_a_table_of_two_arguments_has_its_derivatives_by_both(folder):
    u, T = (a.ravel() for a in np.meshgrid(U, [300, 400, 550, 700]))
    write(folder, T, 0 * u, well(u) * T**2, u, header="T (K),other,G (J),u")
    given = {"table": "g.csv", "of": ["u", "T"], "column": "g"}
    settings = {"parameters": {"G": given, "T": 500, "S": "-derivative(G, T)"}}
    assert parameter(**settings).derivative("u")(u=0.33) == pytest.approx(25e4 * (0.33**3 - 0.33))
    assert parameter("S", **settings)(u=0.33) == pytest.approx(-1000 * well(0.33))


def test_rounded_values_still_give_the_second_derivative_and_noisy_ones_are_refused(folder):
    u = np.linspace(-1.5, 1.5, 1001)
    write(folder, u, well(u), form="%.4f")
    bends = parameter().derivative("u").derivative("u")(u=u[100:-100])
    assert bends == pytest.approx(3 * u[100:-100] ** 2 - 1, abs=0.01)
    write(folder, U, well(U) + np.random.default_rng(0).normal(0, 0.05, len(U)))
    with pytest.raises(CaseError, match="parameters.G.table: .*g.csv is too noisy along u"):
        parameter()
    assert parameter(**{"model.free_energy": "u^2", "model.source": "G"})(u=0.0) < 0.4


@pytest.mark.parametrize(
    ("text", "of", "hint"),
    [
        ("u,G\n0,1\n1,2\n0,3\n", "u", "rows 2, 4: two values of G at u = 0"),
        ("u,G\n0,1\n1,x\n", "u", "row 3: G is 'x'"),
        ("u,G\n0,1\n", "u", "u has only one value"),
        ("u,G,H\n0,1,2\n1,2,3\n", "u", "name the values with 'column'"),
        ("u,G\n0,1\n1,2\n", ["u", "t"], "3 are needed"),
        ("u,t,G\n0,0,1\n1,0,2\n0,1,3\n", ["u", "t"], "no row for u = 1, t = 1"),
        ("nothing here", "u", "no row has two numbers"),
        ("".join(f"{i},1\n" for i in range(100_001)), "u", "over 100,000 rows"),
    ],
    ids=range(8),
)
def test_a_bad_table_is_named_with_the_place(folder, text, of, hint):
    (folder / "g.csv").write_text(text)
    with pytest.raises(CaseError, match=f"parameters.G.table: .*g.csv: .*{hint}"):
        parameter(**{"parameters.G.of": of})


def test_a_field_that_leaves_its_table_is_warned_of(solve, folder):
    write(folder, U / 3, well(U / 3))
    warnings = solve(CASE, {"time": {"end": 0.3}}).summary["warnings"]
    assert any("parameters.G: by t = " in text and "from -0.5 to 0.5" in text for text in warnings)


def test_a_resume_and_a_sweep_notice_a_changed_table(solve, folder):
    write(folder, U, well(U))
    solve(CASE, output=folder / "run")
    before = chavs.sweep(yaml.safe_load(CASE), {"model.D": [1]}, quiet=True)["free_energy"]
    write(folder, U, well(U) + 2)
    with pytest.raises(CaseError, match="parameters.G.table: differs .* another table"):
        solve(CASE, output=folder / "run", resume=True)
    after = chavs.sweep(yaml.safe_load(CASE), {"model.D": [1]}, quiet=True)["free_energy"]
    assert after - before == pytest.approx([1])


def test_an_array_is_a_coefficient_on_any_ranks_and_on_a_mesh_file(solve, folder):
    np.save("scan.npy", np.array([[0.0], [1.0]]))
    scan = {"parameters.G": {"file": "scan.npy", "range": [0.1, 0.4]}}
    rest = {"model.free_energy": "u^2", "model.D": "G"}
    plain = solve(CASE, rest | {"parameters.G": "where(x < 0.5, 0.1, 0.4)"})
    (folder / "case.yaml").write_text(CASE)
    cli("run", *(w for k, v in (scan | rest).items() for w in ("--set", f"{k}={v}")), ranks=2)
    assert chavs.Result("results/case").probes["u"] == pytest.approx(plain.probes["u"], abs=1e-7)
    meshed = {"domain": {"mesh": CONFIGS / "t-shape.msh"}, "order.space": 1, "initial": 0}
    meshed |= {"output": {"measures": {"G": {"value": "G", "at": [50, 110]}}}}
    assert solve(CASE, scan | rest | meshed).history["G"] == pytest.approx(0.4)


TDB = (
    (CONFIGS / "fe-cr.tdb").read_text()
    + """
ELEMENT C GRAPHITE 12.011 0 0 !
PHASE B2 % 2 0.5 0.5 !
CONSTITUENT B2 :CR,FE : CR,FE : !
PHASE CARBIDE % 2 3 1 !
CONSTITUENT CARBIDE :CR,FE : C : !
PARAMETER G(CARBIDE,CR:C;0) 298.15 -4000 + 2*T*LN(T); 600 Y -3000 + 5E5/T; 6000 N !
PARAMETER G(CARBIDE,CR,FE:C;0) 298.15 9000; 6000 N !
PHASE FCC % 2 1 1 !
CONSTITUENT FCC :FE : C,VA : !
PARAMETER G(FCC,FE:C;0) 298.15 70000 - 15*T; 6000 N !
"""
)


def from_database(phase, fractions, **more):
    given = {"database": "a.tdb", "phase": phase, "fractions": fractions, "temperature": "T"}
    return parameter(parameters={"G": given | more, "T": "500 + t"})


@pytest.mark.parametrize(
    ("phase", "fractions", "sites"),
    [
        ("bcc_a2", {"Cr": "u", "FE": "1 - u"}, lambda u: [u, 1 - u, 1 + 0 * u]),
        (
            "CARBIDE",
            {"CR": "0.75 * u", "FE": "0.75 * (1 - u)", "C": 0.25},
            lambda u: [u, 1 - u, 1 + 0 * u],
        ),
        ("FCC", {"C": "u / (1 + u)", "FE": "1 / (1 + u)"}, lambda u: [1 + 0 * u, u, 1 - u]),
    ],
)
def test_a_phase_has_the_gibbs_energy_that_pycalphad_calculates(folder, phase, fractions, sites):
    from pycalphad import Database, calculate

    (folder / "a.tdb").write_text(TDB)
    u = np.linspace(0.02, 0.98, 9)
    G = from_database(phase, fractions)
    elements = [*map(str.upper, fractions), "VA"]
    for T in (500, 900):
        found = calculate(
            Database(TDB),
            elements,
            phase.upper(),
            T=T,
            P=101325,
            N=1,
            points=np.transpose(sites(u)),
        )
        assert G(u=u, t=T - 500.0) == pytest.approx(found.GM.values.ravel(), rel=1e-9)


@pytest.mark.parametrize(
    ("changes", "hint"),
    [
        ({"phase": "BCC"}, "G.phase: .* has no phase BCC; it has BCC_A2, B2"),
        ({"fractions": {"NI": "u", "FE": "1 - u"}}, "G.fractions: .* has no element NI"),
        ({"fractions": {"C": "u", "FE": "1 - u"}}, "the phase BCC_A2 holds no C"),
        ({"fractions": {"CR": "u", "FE": "u"}}, "do not add up to 1"),
        ({"phase": "B2"}, "the site fractions of B2 do not follow"),
        ({"temperature": -20}, "G.temperature: must be positive"),
        ({"database": "bad.tdb"}, "G.database: .*bad.tdb cannot be read"),
    ],
)
def test_what_a_database_lacks_is_named(folder, changes, hint):
    (folder / "a.tdb").write_text(TDB)
    (folder / "bad.tdb").write_text("PHASE !\nwhat is this !")
    with pytest.raises(CaseError, match=hint):
        from_database(**{"phase": "BCC_A2", "fractions": {"CR": "u", "FE": "1 - u"}} | changes)
