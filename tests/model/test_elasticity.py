"""Elasticity against closed forms, and the routes and shapes against each other."""

import meshio
import numpy as np
import pytest
import yaml
from support import cli, order, prepare, rms, slow

import chavs
from chavs import CaseError
from chavs.model import fastest_ripple

E, NU = 10.0, 0.3
MU, LAME = E / (2 + 2 * NU), E * NU / ((1 + NU) * (1 - 2 * NU))
BLOCK = """
domain: {size: [2, 1], cells: [4, 3]}
elasticity: {moduli: {E: 10, nu: 0.3}}
order: {space: 2}
output: {probes: [[0.3, 0.2], [2, 1], [1.1, 0.7]]}
"""
ALLOY = """
domain: {size: [1, 0.8], cells: [4, 3]}
model: {D: 0.7, lambda: 0.03}
elasticity:
  moduli: {C11: 25 * (1 + 0.4 * u), C12: 15 * (1 + 0.4 * u), C44: 10}
  eigenstrain: {xx: 0.1 * u, yy: 0.05 * u^2, xy: 0.04 * u}
initial: 0.1 + 0.5 * cos(2 * pi * x + 1) * cos(2.5 * pi * y) + 0.2 * sin(2 * pi * x)
time: {end: 0.01, tolerance: 2e-4}
order: {space: 5}
output: {times: 1, probes: [[0.13, 0.21], [0.5, 0.4], [0.77, 0.05]], morphology: false}
"""
IN_TIME = {"time": {"end": 1, "slabs": 1}, "output.times": 1}


def last(result, column):
    probes = result.probes
    return probes[column][probes["time"] == probes["time"][-1]]


def in_time(shape):
    return IN_TIME if shape == "boxes" else {}


@pytest.mark.both_shapes
@pytest.mark.parametrize("plane", ["strain", "stress"])
def test_a_free_body_under_uniform_stress_neither_moves_nor_turns(solve, shape, plane):
    walls = {"left": [-3, -1], "right": [3, 1], "bottom": [-1, 0], "top": [1, 0]}
    changes = {"boundary": {name: {"traction": load} for name, load in walls.items()}}
    changes |= {"elasticity.plane": plane, "output.measures.thin": {"mean": "strain_zz"}}
    result = solve(BLOCK, changes | in_time(shape))
    zz = 3 * NU * (plane == "strain")
    xx, yy, xy = (3 - NU * zz) / E, -NU * (3 + zz) / E, 1 / (2 * MU)
    x, y = last(result, "x") - 1, last(result, "y") - 0.5
    assert last(result, "displacement_x") == pytest.approx(xx * x + xy * y, abs=1e-7)
    assert last(result, "displacement_y") == pytest.approx(xy * x + yy * y, abs=1e-7)
    mises = np.sqrt((9 + zz**2 + (3 - zz) ** 2) / 2 + 3)
    for name, value in {
        "stress_xx": 3,
        "stress_xy": 1,
        "stress_zz": zz,
        "von_mises": mises,
    }.items():
        assert last(result, name) == pytest.approx(value, abs=1e-6)
    history = result.history
    assert history["thin"][-1] == pytest.approx((zz - 3 * NU) / E, abs=1e-7)
    assert history["elastic_energy"][-1] == pytest.approx(3 * xx + 2 * xy)
    assert history["free_energy"][-1] == pytest.approx(-3 * xx - 2 * xy)  # Clapeyron's theorem


@pytest.mark.both_shapes
@pytest.mark.parametrize("walls", ["substrate", "slip"])
def test_a_film_on_a_rigid_substrate_has_its_biaxial_stress(solve, shape, walls):
    changes = {"domain.periodic": "x", "boundary.bottom.displacement": [0, 0]}
    if walls == "slip":
        changes = {"boundary": {"all": {"slip": True}, "top": {}}}
    result = solve(BLOCK, changes | {"elasticity.eigenstrain": "0.01 * (1 + y)"} | in_time(shape))
    y = last(result, "y")
    for name in ("stress_xx", "stress_zz"):
        assert last(result, name) == pytest.approx(-E / (1 - NU) * 0.01 * (1 + y), abs=1e-7)
    lift = (1 + NU) / (1 - NU) * 0.01 * (y + y**2 / 2)
    assert last(result, "displacement_y") == pytest.approx(lift, abs=1e-8)


@pytest.mark.both_shapes
def test_layers_in_a_periodic_box_have_the_mean_strain_of_their_mean_stress(solve, shape):
    """The stiffness varies along x alone, where stress_xx and stress_xy are uniform."""
    changes = {"domain.periodic": ["x", "y"], "order.space": 7}
    changes["elasticity"] = {
        "moduli": {"E": "10 / (1 + 0.5 * sin(pi * x))", "nu": 0},
        "eigenstrain": {"xx": "0.02 * cos(pi * x)^2"},
        "stress": {"xx": 2, "YX": 0.5},
        "strain": {"yy": 0.03},
    }
    means = {name: {"mean": f"strain_{name}"} for name in ("xx", "yy", "xy")}
    result = solve(BLOCK, changes | {"output.measures": means} | in_time(shape))
    assert [result.history[name][-1] for name in means] == pytest.approx([0.21, 0.03, 0.05], 1e-6)
    assert last(result, "stress_xx") == pytest.approx(2, rel=1e-4)
    along = result.sample([[0, 0.2], [2, 0.2]])
    assert np.diff(along["displacement_x"]) == pytest.approx(0.42, rel=1e-6)


def test_eshelbys_inclusion_has_a_uniform_stress(solve):
    """An ellipse with the half-axes 2 and 1 in a far larger body, of which this is a quarter."""
    spacing = ["0.2 + max(x - 2.4, 0) / 1.5", "0.2 + max(y - 1.4, 0) / 1.5"]
    changes = {"domain": {"size": [100, 100], "spacing": spacing}, "order.space": 5}
    changes["elasticity.eigenstrain"] = "0.005 * (1 - tanh((hypot(x / 2, y) - 1) / 0.1))"
    changes["boundary"] = {"left": {"slip": True}, "bottom": {"slip": True}}
    result = solve(BLOCK, changes | {"output.probes": [[0, 0], [0.7, 0.3]]} | IN_TIME)
    assert result.summary["shape"] == "boxes"
    pressure = E * 0.01 / (1 - NU)
    assert last(result, "stress_xx") == pytest.approx(-pressure * 2 / 3, rel=2e-3)
    assert last(result, "stress_yy") == pytest.approx(-pressure / 3, rel=2e-3)


@pytest.mark.parametrize("coordinates", ["spherical", "axisymmetric"])
def test_a_swelling_sphere_and_cylinder_have_the_thermal_stresses(solve, coordinates):
    """The eigenstrain is x^2 / 100. The cylinder is periodic along its axis, with no mean force."""
    domain = {"size": 1, "cells": 3, "coordinates": coordinates}
    if coordinates == "axisymmetric":
        domain |= {"size": [1, 1], "cells": [3, 3], "periodic": "y"}
    r = np.array([0, 0.4, 1])
    probes = np.column_stack([r, r])[:, : np.size(domain["size"])]
    changes = {"domain": domain, "elasticity.eigenstrain": "x^2 / 100", "order.space": 5}
    result = solve(BLOCK, changes | {"output.probes": probes})
    unit = E / (1 - NU) / 100
    wanted = {"xx": 0.4 * (1 - r**2), "yy": 0.4 - 0.8 * r**2, "zz": 0.4 - 0.8 * r**2}
    if coordinates == "axisymmetric":
        wanted = {"xx": (1 - r**2) / 4, "yy": 0.5 - r**2, "zz": (1 - 3 * r**2) / 4}
    for name, values in wanted.items():
        assert last(result, f"stress_{name}") == pytest.approx(unit * values, abs=1e-8)


@pytest.mark.both_shapes
def test_a_ripple_grows_as_in_cahns_coherent_spinodal(solve):
    changes = {"domain": {"size": [2 * np.pi] * 2, "cells": [3, 3], "periodic": ["x", "y"]}}
    changes |= {"elasticity": {"moduli": {"E": E, "nu": NU}, "eigenstrain": "0.1 * u"}}
    changes |= {"initial": "1e-4 * cos(x + y)", "model": {"D": 1, "lambda": 0.1}}
    changes |= {"time": {"end": 1, "slabs": 4}, "order.space": 6, "output.probes": [[0, 0]]}
    drive = 1 - 2 * 0.1**2 * E / (1 - NU)
    rate = 2 * (drive - 0.2)
    assert last(solve(ALLOY, changes), "u") == pytest.approx(1e-4 * np.exp(rate), rel=1e-3)
    ripple = fastest_ripple(prepare(chavs.load(yaml.safe_load(ALLOY), changes)))
    assert 1 / ripple.time == pytest.approx(drive**2 / 0.4, rel=1e-4)


def test_the_fastest_ripple_is_found_where_a_varying_modulus_meets_a_hoop_strain():
    changes = {"domain.coordinates": "axisymmetric", "model": {"D": 1, "lambda": 0.1}}
    changes |= {"initial": 0, "elasticity": {"moduli": {"E": "10 + u", "nu": NU}}}
    ripple = fastest_ripple(prepare(chavs.load(yaml.safe_load(ALLOY), changes)))
    assert 1 / ripple.time == pytest.approx(1 / 0.4, rel=1e-4)


@pytest.mark.both_shapes
@pytest.mark.parametrize("nu", [0.3, 0.49])
def test_a_manufactured_solution_converges_at_the_full_order(solve, shape, nu):
    degree = 4 if shape == "simplices" else 3
    changes = {"initial": None, "exact": "sin(2 * x + y) * (1 + t) / 2", "order.space": degree}
    changes["elasticity.exact"] = ["sin(3 * x) * cos(2 * y) / 9", "(1 + t) * exp(x - 2 * y) / 9"]
    changes["elasticity.moduli"] = {"E": "3 + u", "nu": nu}
    changes |= {"time": {"end": 0.002, "slabs": 1}, "domain.cells": [2, 2]}
    result = solve(ALLOY, changes | {"refinement": {"strategy": "uniform", "levels": 2}})
    for name in ("u", "displacement_x", "displacement_y"):
        assert order(result, f"l2_{name}") > degree + 0.7
        assert order(result, f"l2_grad_{name}") > degree - 0.2


WALLS = {
    "free": {},
    "periodic": {"domain.periodic": ["x", "y"], "elasticity.stress": {"xx": "0.3 + 9 * t"}},
    "held": {
        "domain.periodic": "x",
        "boundary.bottom": {"displacement": [0.01, "t * sin(2 * pi * x)"], "flux": 0.5},
        "boundary.top": {"traction": [0.2, "cos(2 * pi * x)"], "contact_angle": 70},
        "model.D": "0.7 * exp(0.1 * stress_xx)",
        "model.source": "von_mises - displacement_y",
    },
}


@pytest.mark.parametrize("name", WALLS)
def test_both_shapes_agree_and_an_isolated_alloy_loses_energy(solve, name):
    boxes, simplices = (
        solve(ALLOY, WALLS[name] | {"domain.shape": shape}) for shape in ("boxes", "simplices")
    )
    for column, size in {"u": 1, "displacement_x": 0.03, "stress_yy": 3}.items():
        assert rms(boxes.probes[column] - simplices.probes[column]) < 2e-3 * size
    for column in ("free_energy", "elastic_energy", "mass"):
        assert boxes.history[column][-1] == pytest.approx(simplices.history[column][-1], abs=2e-4)
    if name == "free":
        assert (np.diff(boxes.history["free_energy"]) < 0).all()
        assert np.ptp(boxes.history["mass"]) < 1e-14


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("free", "simplices"),
        ("periodic", "boxes"),
        slow("held", "boxes"),
        slow("held", "simplices"),
    ],
)
def test_the_mixed_system_gives_the_same(solve, name, shape):
    changes = WALLS[name] | {"time": {"end": 1e-3, "slabs": 1}, "order": {"space": 2, "time": 1}}
    changes |= {"domain.cells": [3, 3], "solver.tolerance": 1e-10}
    fast, mixed = (solve(ALLOY, changes | {"method.system": s}) for s in ("condensed", "mixed"))
    for column in ("u", "displacement_x", "displacement_y"):
        assert fast.probes[column] == pytest.approx(mixed.probes[column], abs=1e-7)
    assert fast.history["estimate_space"] == pytest.approx(mixed.history["estimate_space"], 1e-5)


@pytest.mark.parametrize("linear", ["auto", "iterative"])
def test_a_slender_beam_bends_as_euler_and_bernoulli_say(solve, linear):
    changes = {"domain": {"size": [100, 1], "cells": [10, 1]}, "elasticity.moduli.nu": 0}
    changes["boundary"] = {"left": {"displacement": [0, 0]}, "right": {"traction": [0, 1e-6]}}
    changes |= {"order.space": 3, "output.probes": [[100, 0.5]], "solver.linear": linear}
    assert last(solve(BLOCK, changes | IN_TIME), "displacement_y") == pytest.approx(4 / E, rel=1e-3)


def test_a_body_that_cannot_move_at_all_is_under_pressure(solve):
    result = solve(BLOCK, {"boundary.all.slip": True, "elasticity.eigenstrain": 0.01})
    assert last(result, "stress_yy") == pytest.approx(-0.01 * (3 * LAME + 2 * MU))


def test_a_fit_finds_a_modulus_from_displacements(folder):
    (folder / "data.csv").write_text("x,y,displacement_x\n2,1,0.455\n1,0.5,0.2275\n0.5,0,0.11375\n")
    changes = {"boundary": {"left": {"slip": True}, "right": {"traction": [1, 0]}}}
    changes |= {"parameters.E": 10, "elasticity.moduli.E": "E"}
    changes["fit"] = {"data": "data.csv", "parameters": "E"}
    chavs.fit(chavs.load(yaml.safe_load(BLOCK), changes), output="out", quiet=True)
    assert chavs.load("out/case.yaml").parameters["E"].expression.value == pytest.approx(4, 1e-4)


def turned_block(folder, angle):
    """Write the mesh of a unit square that is turned by an angle. Returns its axes as rows."""
    axes = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0.4, 0.6]]) @ axes
    cells = [("triangle", [[i, (i + 1) % 4, 4] for i in range(4)])]
    meshio.write(folder / "block.vtu", meshio.Mesh(np.pad(points, ((0, 0), (0, 1))), cells))
    return axes


@pytest.mark.parametrize("linear", ["direct", "iterative"])
def test_a_body_slides_along_sloping_walls(solve, folder, linear):
    """It swells between two walls, along which it is free to move."""
    along, across = turned_block(folder, 0.5)
    where = f"abs({across[0]} * x + {across[1]} * y - 0.5) > 0.49"
    changes = {"domain": {"mesh": "block.vtu"}, "boundary.guide": {"where": where, "slip": True}}
    changes |= {"elasticity.eigenstrain": 0.01, "elasticity.plane": "stress"}
    changes |= {"output.probes": [along + 0.3 * across], "solver.linear": linear}
    result = solve(BLOCK, changes)
    found = [last(result, f"displacement_{axis}")[0] for axis in "xy"]
    assert found == pytest.approx(0.005 * (1 + NU) * along, abs=1e-7)
    assert last(result, "von_mises") == pytest.approx(0.01 * E, rel=1e-5)


@pytest.mark.both_shapes
def test_a_body_without_fields_follows_its_loads_at_once(solve):
    changes = {"boundary.left.slip": True, "boundary.right.traction": ["load", 0]}
    changes |= {"parameters.load": "sin(3 * t) + (t > 0.4)", "time.end": 1}
    changes |= {"stages": [{"duration": 0.7}, {"set": {"load": -1}}], "output.times": 4}
    history = solve(BLOCK, changes | {"output.measures.pull": {"mean": "stress_xx"}}).history
    t = history["time"]
    load = np.where(t > 0.7 + 1e-9, -1, np.sin(3 * t) + (t > 0.4 + 1e-9))
    assert history["pull"] == pytest.approx(load, abs=1e-5)
    assert len(t) < 40


def test_accuracy_bounds_the_displacement_of_a_body_without_fields(solve):
    changes = {"domain.cells": None, "order": None, "accuracy": 1e-6, "domain.periodic": "x"}
    changes |= {"boundary.all.slip": True, "elasticity.eigenstrain": {"xx": "sin(3 * pi * x)"}}
    result = solve(BLOCK, changes)
    assert result.summary["accuracy_met"]
    found = result.grid([200, 3])["displacement_x"]
    wanted = -np.cos(3 * np.pi * (np.arange(200) + 0.5) / 100) / (3 * np.pi)
    assert rms(found.T - wanted) < result.accuracy["error_displacement_x"][0] < 1e-6


def test_accuracy_reports_the_error_of_the_displacement_beside_that_of_the_fields(solve):
    fine = solve(ALLOY, {"order.space": 8, "domain.cells": [6, 5], "time.tolerance": 1e-6})
    result = solve(ALLOY, {"accuracy": 2e-3, "order": None, "time.tolerance": None})
    found, wanted = result.grid(40), fine.grid(40)
    for name in ("u", "displacement_x", "displacement_y"):
        assert rms(found[name] - wanted[name]) < result.accuracy[f"error_{name}"][-1] < 2e-3


def test_tracking_on_two_ranks_resumes_and_writes_a_vector_and_a_tensor(solve, folder):
    (folder / "case.yaml").write_text(ALLOY + "refinement: {strategy: tracking, levels: 1}\n")
    coarse = ("--set", "order.space=3", "--set", "refinement.tolerance=0.01")
    cli("run", *coarse, "--set", "time.end=0.004")
    cli("run", *coarse, "--resume", ranks=2)
    result, plain = chavs.Result("results/case"), solve(ALLOY)
    assert result.convergence["cells"][-1] > 24
    assert last(result, "stress_xx") == pytest.approx(last(plain, "stress_xx"), abs=0.03)
    text = (folder / "results/case/solution.xdmf").read_text()
    assert '"displacement" AttributeType="Vector"' in text
    assert '"stress" AttributeType="Tensor"' in text
    assert 'alt="von_mises at t = ' in (folder / "results/case/report.html").read_text()
    fields = result.fields()
    assert fields["stress"].shape[1] == 9 and fields["displacement"].shape[1] == 2


def test_a_pore_may_be_a_thousand_times_softer_and_overshoot(solve):
    changes = {"initial": "tanh((hypot(x, y) - 0.4) / 0.1)", "model.lambda": 0.005}
    changes["elasticity"] = {"moduli": {"E": "500.5 + 499.5 * u", "nu": 0.3}}
    changes["boundary"] = {"all": {"slip": True}, "top": {"traction": [0, 3]}, "right": {}}
    changes |= {"domain.cells": [6, 5], "order.space": 4, "time": {"end": 5e-4}}
    result = solve(ALLOY, changes | {"output.probes": [[0, 0], [0.6, 0]]})
    assert result.history["u_min"].min() < -1.002
    inside, beside = last(result, "stress_yy")
    assert 0 < inside < 0.1 and beside > 4


def test_a_cases_own_names_hide_those_of_elasticity(solve):
    fields = {"slip": {"diffusivity": 1, "initial": 0}, "stress": {"diffusivity": 1, "initial": 2}}
    changes = {"fields": fields, "boundary.all.slip": 1, "parameters.von_mises": 7} | IN_TIME
    changes |= {"elasticity.eigenstrain": "stress", "time.end": 100, "time.slabs": 3}
    result = solve(BLOCK, changes | {"output.measures.elastic_energy": {"mean": "von_mises"}})
    assert last(result, "slip") == pytest.approx(1, abs=0.05)
    assert result.fields()["stress"] == pytest.approx(2)
    assert result.history["elastic_energy"] == pytest.approx(7)


def test_the_result_does_not_depend_on_the_units(solve):
    """Heat flows into a held body, whose stiffness depends on it."""
    found = []
    for length, stress in ((1, 1), (1e-7, 1e11)):
        changes = {"fields.T": {"diffusivity": length**2, "initial": 0}, "time.end": 0.1}
        changes["boundary.left"] = {"T": 1, "displacement": [0, 0]}
        changes["elasticity"] = {"moduli": {"E": f"{stress} * (2 - T)", "nu": 0.3}}
        changes |= {"elasticity.eigenstrain": "0.01 * T", "domain.size": [2 * length, length]}
        result = solve(BLOCK, changes | {"output": {"probes": [[0.3 * length] * 2], "times": 1}})
        found.append([last(result, "T"), last(result, "stress_yy") / stress])
    assert np.ravel(found[0]) == pytest.approx(np.ravel(found[1]), rel=1e-4)


PULLED = {"boundary.right.traction": [1, 0]}
HELD = {"boundary.bottom.displacement": [0, 0]}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"elasticity.moduli": {"E": "1 + u", "nu": 0.3}}, "not positive definite.*u = -1;"),
        ({"elasticity.moduli": {"E": 1, "nu": 0.5}}, "not positive definite.*nu between"),
        ({"elasticity.moduli": {"C11": 1, "C12": 2, "C44": 1}}, "diagonal must outweigh"),
        ({"elasticity.moduli": {"C11": 2, "C22": 2}}, "give C66 above zero"),
        ({"boundary.top.u": -3}, "elasticity.moduli: are not positive definite.*u = -3"),
        ({"elasticity.moduli": {"E": 1}}, "elasticity.moduli: give E and nu"),
        ({"elasticity.moduli.G": 1}, "moduli.G: no such modulus"),
        ({"elasticity.eigenstrain.yx": 1}, "xy is given twice"),
        ({"elasticity.eigenstrain.xz": 1}, "eigenstrain.xz: a body in 2 dimension"),
        ({"elasticity.eigenstrain.xx": "log(x - 0.5)"}, "elasticity.eigenstrain: gives nan"),
        (PULLED, "do not balance: they leave a net force along x, 100"),
        (PULLED | {"boundary.left.traction": ["-2.5 * y", 0]}, "they leave a torque"),
        ({"boundary.right.traction": [0, "t"], "boundary.left.slip": True}, "along y at t = "),
        (HELD | {"boundary.left.displacement": [1, None]}, "contradict each other at x = 0, y = 0"),
        (HELD | {"boundary.bottom.traction": [0, 1]}, "displacement and a traction along y"),
        (HELD | {"boundary.bottom.slip": True}, "slip and displacement exclude each other"),
        ({"boundary.top.traction": [0, 0, 0]}, "boundary.top.traction: give 2 component"),
        ({"model.source": "displacement_z"}, "uses displacement_z, but the domain has 2"),
        ({"model.free_energy": "stress_xx"}, "stress_xx is not allowed here.*mobilities"),
        ({"elasticity.strain.xx": 0.1}, "strain.xx: is a mean along periodic axes alone"),
        ({"domain.periodic": "x", "elasticity.stress.xy": 1}, "it may have xx"),
        (HELD | {"domain.periodic": "x", "elasticity.strain.xx": 0.1}, "makes the mean strain 0"),
        ({"domain.coordinates": "axisymmetric", "elasticity.plane": "stress"}, "two Cartesian"),
        ({"method.norm": "paper"}, "elasticity: is not supported with 'method.norm: paper'"),
        ({"elasticity": None} | HELD, "displacement: needs a section 'elasticity'"),
        ({"elasticity": None, "model.source": "von_mises"}, "needs a section 'elasticity'"),
        ({"model": None}, "model.D: missing"),
    ],
)
def test_bad_input_is_refused_with_its_cause(changes, words):
    with pytest.raises(CaseError, match=words):
        prepare(chavs.load(yaml.safe_load(ALLOY), changes))
