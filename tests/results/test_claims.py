"""`global`, `infeasible`, certificates and prices at the edges. Values are another solver's."""

from dataclasses import replace

import pyomo.environ as pyo
import pytest
from helpers import CASES, case, every_design
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.mpec import Complementarity, complements

import hotopt
from hotopt.errors import UndecidedError
from hotopt.methods.export import export
from hotopt.solvers import stationarity

BASIC = hotopt.load("basic").period()
E = "Highway"


def build(objective="revenue", period=BASIC, **choices):
    return hotopt.build_model(period, objective, **choices)


def listed(model):
    return hotopt.solve(model, "enumerate", jobs=1)


def total(name, toll):
    return hotopt.solve_equilibrium(BASIC, [toll]).objectives[name]


def cents(value):
    return pytest.approx(value, abs=0.005)


@pytest.mark.parametrize("big", [1e6, 1e8])
@pytest.mark.parametrize("beside", ["nothing", "a continuous variable", "the MILP"])
def test_a_big_m_does_not_widen_its_own_row(beside, big):
    model = build(formulation="milp" if beside == "the MILP" else "mpec")
    model.y = pyo.Var(domain=pyo.Binary)
    model.low = pyo.Constraint(expr=model.toll[E] + big * model.y <= 1 + big)
    model.high = pyo.Constraint(expr=model.toll[E] + big * model.y >= 3)
    if beside == "a continuous variable":
        model.x = pyo.Var(bounds=(0, 1))
        model.objective.expr = model.revenue - model.x
    design = hotopt.solve(model) if beside == "the MILP" else listed(model)
    assert (design.tolls[0], design.value, design.status) == (1, cents(1344.70), "global")


def test_the_final_check_is_not_fooled_by_a_big_m(monkeypatch):
    model = build()
    model.y = pyo.Var(domain=pyo.Binary)
    model.low = pyo.Constraint(expr=model.toll[E] + 1e6 * model.y <= 1 + 1e6)
    model.y.setlb(1)
    monkeypatch.setattr("hotopt.evaluation.scorer.size_left", lambda body, exact, scale: scale)
    with pytest.raises(hotopt.SolveError, match=r"misses low by 5\.0e-01"):
        listed(model)


STEPS = {
    "a step": (lambda m: pyo.Expr_if(m.x >= 300, 500, 0), 200),
    "a strict step": (lambda m: pyo.Expr_if(m.x > 300, 500, 0), 200),
    "a window": (lambda m: pyo.Expr_if(pyo.inequality(700, m.x, 800), 750, 0), 50),
    "a floor": (lambda m: 600 * pyo.floor(m.x / 400), 600),
    "a ceiling": (lambda m: 100 * pyo.ceil(m.x / 400), 100),
    "a kink": (lambda m: 2 * abs(m.x - 100) - 200, 1100),
    "a maximum": (lambda m: MaxExpression((0, 3 * m.x - 2900, MinExpression((m.x, 5)))), 100),
    "a step at a total": (lambda m: pyo.Expr_if(m.x >= m.revenue / 5, 500, 0), 500 - 310.91),
}


@pytest.mark.parametrize("name", STEPS)
def test_a_variable_that_enters_through_steps_is_optimized_exactly(name):
    reward, gain = STEPS[name]
    model = build()
    model.x = pyo.Var(bounds=(0, 1500))
    model.objective.expr = model.revenue - model.x + reward(model)
    design = listed(model)
    assert (design.value, design.status) == (pytest.approx(1554.55 + gain, abs=0.01), "global")


def test_a_step_can_make_a_design_feasible():
    model = build()
    model.x = pyo.Var(bounds=(0, 1500))
    model.floor = pyo.Constraint(expr=model.revenue + pyo.Expr_if(model.x >= 300, 500, 0) >= 1800)
    assert listed(model).tolls[0] == 1.5
    model.x.setub(299)
    with pytest.raises(hotopt.InfeasibleError, match=r"attainable is 1554\.5") as caught:
        listed(model)
    assert caught.value.proved


def test_an_unbounded_integer_beside_a_step_in_the_toll():
    model = build()
    model.n = pyo.Var(domain=pyo.Integers)
    model.funded = pyo.Constraint(expr=400 * model.n <= model.revenue)
    model.objective.expr = 100 * model.n + pyo.Expr_if(model.toll[E] >= 2, 5, 0)
    design = listed(model)
    assert (design.value, design.status) == (305, "global")


def test_a_binary_may_multiply_a_variable_and_a_condition_may_bind_one():
    model = build()
    model.on = pyo.Var(domain=pyo.Binary)
    model.x = pyo.Var(bounds=(0, 100))
    model.z = pyo.Var(bounds=(0, 70))
    model.either = Complementarity(expr=complements(model.x >= 0, model.z >= 0))
    model.objective.expr = model.revenue + model.on * (model.x - 20) + model.z
    design = listed(model)
    assert (design.value, design.status) == (cents(1554.55 + 80), "global")


@pytest.mark.parametrize("method", ["enumerate", "mpec"])
def test_a_local_solve_proves_nothing_and_says_so(method):
    model = build(toll_step=1.5)
    model.x = pyo.Var(bounds=(0, 1500), initialize=1)
    reward = pyo.Expr_if(model.x**2 >= 300**2, 500, 0)
    model.objective.expr = model.revenue - model.x + reward
    design = hotopt.solve(model, method, jobs=1)
    assert (design.status, design.bound) == ("local", None)
    assert "local_variables" in dict(design.warnings)
    model.floor = pyo.Constraint(expr=model.revenue + reward >= 1800)
    with pytest.raises(UndecidedError, match="local solve") as caught:
        hotopt.solve(model, method, jobs=1)
    assert not caught.value.proved
    assert "infeasible" not in caught.value.status + str(caught.value)


def test_a_policy_that_no_variable_could_mend_is_still_proved_infeasible():
    model = build(toll_step=3.5, min_revenue=1e6)
    model.x = pyo.Var(bounds=(1, 2))
    model.objective.expr = model.revenue - model.x**2
    with pytest.raises(hotopt.InfeasibleError, match="revenue_floor") as caught:
        listed(model)
    assert caught.value.proved


def test_one_split_of_indifferent_riders_is_not_all_of_them():
    small = hotopt.load(CASES / "small").period(8)
    model = build("cost", small, toll_step=1)
    model.access = pyo.Constraint(expr=model.lane_choice.hot_share[0, 1, "A"] >= 0.3)
    with pytest.raises(UndecidedError, match="one split") as caught:
        listed(model)
    assert not caught.value.proved


def test_a_split_lowers_the_claim_only_where_it_could_win():
    def claim(objective):
        model = build(objective)
        model.few = pyo.Constraint(expr=model.lane_choice.hot_share[0, 1, E] <= 0.1)
        model.objective.expr = (
            model.component(objective) + 1e5 * (objective == "cost") * model.toll[E]
        )
        design = listed(model)
        return design.status, "one_split" in dict(design.warnings)

    assert claim("revenue") == ("global", False)
    assert claim("cost") == ("local", True)


def test_a_total_that_was_written_out_does_not_tell_splits_apart():
    model = build("travel_time")
    model.objective.expr += 1e5 * model.toll[E]  # which puts the total's terms in its place
    design = listed(model)
    assert (design.tolls[0], design.status) == (0, "global")


def test_point_types_with_a_choice_of_splits_prove_no_infeasibility():
    """Lone drivers of the first class and pairs of the second break even at the same toll."""
    corridor = hotopt.Corridor("Two classes", [hotopt.Segment(E)], 4, 1, 4, (1, 2), (1, 1))
    dislike = [[50], [-50]]
    cells = hotopt.Cells([0, 0], [0, 0], [1, 0.5], [1, 0.5], dislike, dislike, [4000, 4000])
    period = hotopt.Period(corridor, 17, [5], [0.5], [0.5], [2], cells)
    model = build("travel_time", period, toll_min=2, toll_max=2)
    model.lone = pyo.Constraint(expr=model.lane_choice.hot_share[1, 1, E] >= 0.2)
    with pytest.raises(UndecidedError, match="one split"):
        listed(model)


@pytest.mark.parametrize("study", ["compare", "schedule", "linked"])
def test_objectives_with_other_domains_share_no_pass(study):
    def customize(model):
        is_revenue = model.objective.expr is model.revenue
        model.toll[E].domain = pyo.Set(initialize=[0, 0.5, 1.5 if is_revenue else 5, 7])

    if study == "compare":
        designs = hotopt.compare(BASIC, customize, jobs=1, starts=1).designs
    else:
        day = hotopt.Scenario([BASIC, replace(BASIC, hour=18)])
        max_change = 7 if study == "linked" else None
        designs = hotopt.schedule(day, customize, max_change=max_change, jobs=1).designs
    found = [d.value for d in designs if (d.objective, d.method) == ("revenue", "enumerate")]
    assert found[0] == cents(1554.55)


@pytest.mark.parametrize("search", [True, False])
def test_the_price_at_a_zero_toll_is_the_slope_from_above(search):
    model = build("travel_time", toll_step=0)
    model.free = pyo.Constraint(expr=model.toll[E] <= 0)
    design = hotopt.solve(model, search=search, starts=1)
    assert design.shadow_prices == {"free": pytest.approx(-19198, rel=1e-3)}


@pytest.mark.parametrize(("objective", "price"), [("travel_time", -13516), ("revenue", 723)])
@pytest.mark.usefixtures("short_search")
def test_the_price_of_a_free_segment_on_i880(objective, price):
    model = build(objective, hotopt.load("i880-v1").period(17), toll_step=0)
    model.free = pyo.Constraint(expr=model.toll["Hesperian"] <= 0)
    assert hotopt.solve(model, starts=1).shadow_prices["free"] == pytest.approx(price, rel=3e-3)


def test_each_of_two_equal_caps_has_no_price_and_a_floor_beside_them_has_its_own():
    model = build(toll_step=0)
    model.caps = pyo.Constraint([1, 2], rule=lambda m, _: m.toll[E] <= 1)
    assert hotopt.solve(model, starts=1).shadow_prices == {"caps[1]": 0, "caps[2]": 0}
    model.caps[2].deactivate()
    model.floor = pyo.Constraint(expr=model.toll[E] >= 1)
    prices = hotopt.solve(model, starts=1).shadow_prices
    assert prices == {"caps[1]": cents(713.80), "floor": 0}


def taxed():
    model = build("travel_time", toll_step=0)
    model.objective.expr = model.travel_time + 18000 * model.toll[E]
    return model


def test_a_zero_toll_from_which_a_cent_does_better_is_left():
    design = hotopt.solve(taxed(), search=False)
    assert (design.tolls[0], design.value) == (cents(0.2645), pytest.approx(148642, abs=1))
    assert design.stationarity


def test_the_true_equilibrium_refutes_a_false_certificate(monkeypatch):
    monkeypatch.setattr(
        stationarity, "TOLERANCE", 1e3
    )  # so that the linear programs pass any point
    model = build(toll_step=0)
    model.toll[E].setlb(1)
    monkeypatch.setattr("hotopt.methods.search.multistart.Multistart.run", lambda _: [])
    monkeypatch.setattr("hotopt.methods.mpec.stages.gradient_for", lambda *_: None)
    assert hotopt.solve(model, solver_options={"max_iter": 0}).stationarity is None


def test_the_true_equilibrium_refutes_a_false_price(monkeypatch):
    slopes = stationarity._slopes

    def doubled(*arguments):
        return {row: one._replace(rate=2 * one.rate) for row, one in slopes(*arguments).items()}

    monkeypatch.setattr(stationarity, "_slopes", doubled)
    model = build(toll_step=0)
    model.cap = pyo.Constraint(expr=model.toll[E] <= 1)
    design = hotopt.solve(model, starts=1)
    assert design.shadow_prices == {}
    assert "no confirmed slope in cap" in dict(design.warnings)["no_shadow_prices"]


def test_the_milp_keeps_no_bound_from_before_an_edit():
    model = build(formulation="milp")
    model.hot_lanes.setub(3)
    model.hot_flow[E].setlb(3000)
    design = hotopt.solve(model)
    assert (design.value, design.status) == (cents(7122.78), "global")


def test_the_milp_lends_no_bound_to_a_big_m():
    from pyomo.gdp import Disjunction, GDP_Error

    def either(model, big=None):
        model.either = Disjunction(expr=[[model.hot_flow[E] <= 1500], [model.toll[E] >= 1]])
        pyo.TransformationFactory("gdp.bigm").apply_to(model, bigM=big)

    with pytest.raises(GDP_Error, match="Cannot estimate M"):
        either(build(formulation="milp", mutable=True))
    settings = {"scale": [1.25, 1.5], "objective": "revenue", "method": "milp"}
    swept = hotopt.sweep(BASIC, "travelers", customize=lambda m: either(m, 1e4), **settings)
    assert [design.value for design in swept.designs] == [cents(2039.67), cents(2515.19)]


@pytest.mark.parametrize(
    ("removed", "unsettled"),
    [("flows.hot", "hot_flow"), ("flows.from_cells", "riders"), ("closure", "time_saved")],
)
def test_the_milp_refuses_a_game_that_is_not_square(removed, unsettled):
    model = build("vehicle_time", formulation="milp")
    model.find_component(removed).deactivate()
    with pytest.raises(hotopt.InputError, match=rf"none settles \S*{unsettled}\["):
        hotopt.solve(model)
    if removed == "flows.hot":
        model.anything = pyo.Var(bounds=(0, 2000))
        model.moved = pyo.Constraint(expr=model.hot_flow[E] == model.anything)
        with pytest.raises(hotopt.InputError, match="none settles"):
            hotopt.solve(model)


def test_a_solver_limit_is_named_and_is_not_the_time():
    model = build(period=case("one-segment"), formulation="milp")
    design = hotopt.solve(model, solver_options={"mip_max_nodes": 1})
    assert design.status == "local"
    assert "limit on nodes or solutions" in dict(design.warnings)["solver_limit"]
    assert "mip_max_nodes=1" in dict(design.warnings)["solver_limit"]
    assert replace(design, model_value=1e-12).gap is None


def test_a_maximum_is_written_out_for_other_solvers(tmp_path):
    model = build(toll_step=0)
    model.objective.expr = model.revenue - 900 * MaxExpression((model.toll[E] - 1, 0))
    model.low = pyo.Constraint(expr=MinExpression((model.toll[E], 3)) >= 0.1)
    written = export(model, tmp_path / "model.nl", overwrite=False)
    assert "low" in written[1].read_text().split()
    found = hotopt.solve(model, solver="pounce", starts=1)
    assert found.value == pytest.approx(1344.70, rel=1e-3)


def doubly_perceived(model):
    model.closure.deactivate()
    real = model.ordinary_minutes[E] - model.hot_minutes[E]
    model.perceived = pyo.Constraint(expr=model.time_saved[E] == 2 * real)
    return model


def test_travel_time_counts_real_minutes():
    model = doubly_perceived(build("travel_time"))
    found = listed(model).equilibrium
    hot = (found.riders * found.hot_share).sum()
    minutes = hot * found.hot_minutes[0] + (found.riders.sum() - hot) * found.ordinary_minutes[0]
    assert found.objectives["travel_time"] == pytest.approx(minutes)
    with pytest.raises(hotopt.InputError, match="travel_time rests on closure"):
        hotopt.solve(doubly_perceived(build("travel_time", formulation="milp")))


@pytest.mark.parametrize("method", ["enumerate", "mpec"])
def test_fixed_shares_take_the_place_of_occupancy_choice(method):
    model = build()
    model.occupancy_choice.deactivate()
    for (_, m), share in model.occupancy_choice.share.items():
        share.fix(m == 1)
    alone = replace(BASIC.cells, carpool_low=[[900]], carpool_high=[[1000]])
    best = max(
        found.objectives["revenue"] for found in every_design(replace(BASIC, cells=alone), 0.5)
    )
    assert hotopt.solve(model, method, jobs=1).value == pytest.approx(best)


def test_a_toll_is_at_its_bound_only_if_the_decision_is():
    model = build(toll_max=0.7, toll_step=0.05)
    model.vehicle_toll[1, E] = 10 * model.toll[E]
    assert "toll_at_bound" not in dict(listed(model).warnings)
    model.toll[E].setub(0.1)
    assert "toll_at_bound" in dict(listed(model).warnings)


def test_a_sweep_of_a_param_that_nothing_uses_warns():
    def customize(model):
        model.cap = pyo.Param(initialize=1, mutable=True)
        model.top = pyo.Param(initialize=1, mutable=True)
        model.capped = pyo.Constraint(expr=model.toll[E] <= model.cap)
        model.capped.deactivate()
        model.toll[E].setub(model.top)

    def warned(param):
        swept = hotopt.sweep(BASIC, param, [1], customize=customize, method="enumerate")
        return "param_unused" in dict(swept.warnings)

    assert [warned(param) for param in ("cap", "top", "hot_delay")] == [True, False, False]


@pytest.mark.parametrize("method", ["mpec", "enumerate"])
@pytest.mark.parametrize("solver", ["bundled", "pounce"])
def test_a_solver_option_that_cannot_be_used_is_named(method, solver):
    for options in ({"linear_solver": "ma27"}, {"max_itr": 5}):
        if solver == "pounce" and "linear_solver" in options:
            options = {"mu_strategy": "adaptiv"}
        with pytest.raises(hotopt.InputError, match=f"`solver_options`.*{min(options)}"):
            hotopt.solve(build(), method, solver=solver, solver_options=options)
