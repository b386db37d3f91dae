import re
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import ROOT, case, every_design, merged, shortfall
from pyomo.mpec import Complementarity, complements

import hotopt
from hotopt.formulations import complementarity
from hotopt.io.model_file import ModelFile

METHODS = ["enumerate", "mpec"]


def build(objective="revenue", name="two-segment", **choices):
    return hotopt.build_model(case(name), objective, **choices)


@pytest.fixture(scope="module")
def lattice():
    return every_design(case("two-segment"), 0.5)


def best_revenue(lattice, allowed):
    return max(found.objectives["revenue"] for found in lattice if allowed(found))


@pytest.mark.parametrize("formulation", ["mpec", "milp"])
def test_every_component_has_a_doc(formulation):
    model = build(formulation=formulation, min_hot_speed=40, min_revenue=1)
    assert [c.name for c in model.component_objects(descend_into=pyo.Block) if not c.doc] == []


@pytest.mark.parametrize("method", METHODS)
def test_solve_edit_and_solve_again(method, lattice):
    model = build()
    before = [component.name for component in model.component_objects(active=True)]
    first = hotopt.solve(model, method)
    assert [component.name for component in model.component_objects(active=True)] == before
    assert [toll.value for toll in model.toll.values()] == first.tolls.tolist()
    assert pyo.value(model.objective) == pytest.approx(first.value)
    assert not any(variable.fixed for variable in model.component_data_objects(pyo.Var))
    model.cap = pyo.Constraint(expr=sum(model.toll.values()) <= 4)
    capped = best_revenue(lattice, lambda found: found.tolls.sum() <= 4)
    assert hotopt.solve(model.clone(), method).value == pytest.approx(capped, rel=1e-3)
    model.cap.deactivate()
    assert hotopt.solve(model, method).value == pytest.approx(first.value)


EDITS = {
    "bound on a toll": (lambda m: m.toll["Hesperian"].setub(3.3), lambda e: e.tolls[1] <= 3.3),
    "bound on a flow": (
        lambda m: m.hot_flow["Whipple"].setub(1250),
        lambda e: e.hot_flow[0] <= 1250,
    ),
    "whole dollars": (
        lambda m: setattr(m.toll, "domain", pyo.Integers),
        lambda e: not (e.tolls % 1).any(),
    ),
    "equal tolls": (
        lambda m: m.add_component(
            "same", pyo.Constraint(expr=m.toll["Whipple"] == m.toll["Hesperian"])
        ),
        lambda e: e.tolls[0] == e.tolls[1],
    ),
    "nonlinear": (
        lambda m: m.add_component(
            "bent",
            pyo.Constraint(expr=pyo.exp(m.toll["Hesperian"] / 3) * m.time_saved["Whipple"] <= 3),
        ),
        lambda e: np.exp(e.tolls[1] / 3) * e.time_saved[0] <= 3,
    ),
    "inside the game": (
        lambda m: m.add_component(
            "few", pyo.Constraint(expr=m.lane_choice.hot_share[6, 1, "Whipple"] <= 0.5)
        ),
        lambda e: e.hot_share[6, 0, 0] <= 0.5,
    ),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("edit", EDITS)
def test_edits_against_brute_force(edit, method, lattice):
    (change, allowed), model = EDITS[edit], build()
    change(model)
    design = hotopt.solve(model, method)
    assert allowed(design.equilibrium)
    assert design.value == pytest.approx(best_revenue(lattice, allowed), rel=1e-3)
    assert design.value < best_revenue(lattice, lambda _: True) - 1


@pytest.mark.parametrize("method", METHODS)
def test_a_toll_may_be_fixed_off_the_lattice(method):
    model = build()
    model.toll["Whipple"].fix(1.23)
    assert hotopt.solve(model, method).tolls[0] == 1.23
    assert model.toll["Whipple"].fixed


@pytest.mark.parametrize("method", METHODS)
def test_a_variable_of_the_users_own(method, lattice):
    model = build()
    model.highest = pyo.Var()
    model.covers = pyo.Constraint(model.segments, rule=lambda m, e: m.highest >= m.toll[e])
    model.objective.expr = model.revenue - 40 * model.highest
    design = hotopt.solve(model, method, jobs=1)
    best = max(found.objectives["revenue"] - 40 * found.tolls.max() for found in lattice)
    assert (design.objective, design.value) == ("custom", pytest.approx(best, rel=1e-3))
    assert model.highest.value == pytest.approx(design.tolls.max(), abs=1e-6)


def test_a_binary_of_the_users_own(lattice):
    model = build()
    model.pick = pyo.Var(domain=pyo.Binary)
    model.either = pyo.Constraint(expr=model.toll["Whipple"] <= 7 * model.pick)
    model.other = pyo.Constraint(expr=model.toll["Hesperian"] <= 7 * (1 - model.pick))
    best = best_revenue(lattice, lambda found: not found.tolls.all())
    assert hotopt.solve(model, "enumerate", jobs=1).value == pytest.approx(best)
    with pytest.raises(hotopt.InputError, match="pick is an integer"):
        hotopt.solve(model)


def test_a_complementarity_of_the_users_own(lattice):
    model = build()
    model.one_free = Complementarity(expr=complements(*(toll >= 0 for toll in model.toll.values())))
    best = best_revenue(lattice, lambda found: not found.tolls.all())
    assert hotopt.solve(model, "enumerate").value == pytest.approx(best)


@pytest.mark.parametrize(
    ("objective", "solver"), [("revenue", "bundled"), ("cost", "bundled"), ("revenue", "pounce")]
)
@pytest.mark.usefixtures("short_search")
def test_shadow_prices_match_differences(objective, solver):
    def solved(cap):
        model = hotopt.build_model(merged(case("two-segment")), objective, toll_step=0)
        model.cap = pyo.Constraint(expr=sum(model.toll.values()) <= cap)
        model.slack = pyo.Constraint(expr=model.hot_flow["Whipple"] <= 9000)
        return hotopt.solve(model, solver=solver, starts=1)

    design, looser = solved(0.3), solved(0.301)  # low enough to bind at every local optimum
    assert abs(design.shadow_prices["cap"]) > 1
    assert design.shadow_prices["cap"] == pytest.approx(
        (looser.value - design.value) / 0.001, rel=0.02
    )
    assert design.shadow_prices["slack"] == 0


def test_the_model_value_is_that_of_the_answers_own_basin():
    """From today's tolls, Ipopt stops 3% short; the polish then finds a better basin."""
    model = build("revenue", toll_step=0)
    model.cap = pyo.Constraint(expr=sum(model.toll.values()) <= 0.5)
    design = hotopt.solve(model, starts=1)
    assert design.model_value == pytest.approx(design.value, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_replaced_curve_equals_the_same_change_in_the_data(method):
    period, model = case("one-segment"), build(name="one-segment")
    model.lane_times.hot.deactivate()
    minutes = 5.7643 + 2 * 1.0602 * (model.hot_flow["Hesperian"] / model.hot_lanes / 1000) ** 4
    model.slower = pyo.Constraint(expr=model.hot_minutes["Hesperian"] == minutes)
    design = hotopt.solve(model, method, jobs=1)
    slower = hotopt.build_model(replace(period, hot_delay=2 * period.hot_delay), "revenue")
    assert design.value == pytest.approx(hotopt.solve(slower, "enumerate").value, rel=1e-4)
    assert "own_residuals" in dict(design.warnings)
    assert design.equilibrium.residual < 1e-7


def test_broken_models_are_refused():
    model = build()
    model.lane_times.deactivate()
    with pytest.raises(hotopt.InputError, match=r"unknowns and .* equations"):
        hotopt.solve(model)
    model = build()
    model.second = pyo.Objective(expr=model.cost)
    with pytest.raises(hotopt.InputError, match="exactly one active objective"):
        hotopt.solve(model)
    with pytest.raises(hotopt.InputError, match="untransformed"):
        hotopt.solve(build(), "milp")
    with pytest.raises(hotopt.InputError, match="build_model"):
        hotopt.solve(pyo.ConcreteModel())


def test_changed_data_behind_our_own_block_is_not_dropped():
    model = build()
    model.del_component("hot_delay")
    model.hot_delay = pyo.Param(model.segments, initialize=3.0)
    complementarity.add_lane_times(model)
    with pytest.raises(hotopt.InputError, match=r"hot_delay was declared again.*mutable=True"):
        hotopt.solve(model, "enumerate")


HOUR_MODELS = [  # those with decisions of their own have their own tests
    file
    for file in sorted((ROOT / "models").glob("*.py"))
    if not file.stem.startswith("day_") and "declare_decision" not in file.read_text()
]


@pytest.mark.parametrize("file", HOUR_MODELS, ids=lambda file: file.stem)
@pytest.mark.parametrize("objective", ["revenue", "cost"])
def test_the_example_models(file, objective):
    def solved(method, step, customize):
        model = hotopt.build_model(period, objective, toll_step=step)
        customize(model)
        return hotopt.solve(model, method, jobs=1)

    period, step = case("two-segment"), 0.5
    if "deactivate" in file.read_text():  # a changed game is slower
        period, step = merged(period), 1.0
    if objective == "cost":  # the second look takes a smaller road, if the model allows one
        period = merged(period if file.stem == "toll_steps" else case("one-segment"))
    ways = ("enumerate", step), ("mpec", step), ("mpec", 0)
    source = file.read_text().replace("LARGEST_LOSS = 0.01", "LARGEST_LOSS = 0")  # so that it binds
    listed, lattice, free = (solved(*way, ModelFile(file, source)) for way in ways)
    assert shortfall(lattice, listed) <= (1e-3 if objective == "revenue" else 1e-4)
    assert shortfall(free, listed) <= 1e-6
    if objective == "revenue":  # every example but the plain one changes the answer
        unedited = solved("enumerate", step, lambda model: None)
        assert (listed.value == pytest.approx(unedited.value)) == (file.stem == "plain")


@pytest.mark.parametrize(
    "page", ["docs/editing.md", "docs/decisions.md", "docs/python.md", "README.md"]
)
def test_the_docs_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = re.findall(
        r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL
    )
    names = {}
    for example in examples:
        exec(compile(example, page, "exec"), names)
    assert isinstance(names["design"], hotopt.Design)


def test_the_docs_name_real_components():
    text = (ROOT / "docs" / "model.md").read_text(encoding="utf-8")
    model, names = build(min_hot_speed=45, min_revenue=1), re.findall(r"`model\.([\w.]+)", text)
    assert len(names) > 25
    assert [name for name in names if model.find_component(name) is None] == []
