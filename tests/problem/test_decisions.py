"""The user's own decisions, against scenarios in which the same change is made as data."""

import itertools
import pickle
import runpy
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import ROOT, case, merged, run_here
from pyomo.mpec import Complementarity, complements

import hotopt
from hotopt.problem.bilevel import read_problem

BASIC = hotopt.load("basic").period()
TWO = merged(case("two-segment"))
E = "Highway"
METHODS = ("enumerate", "mpec")
QUICK = {"jobs": 1, "starts": 1}


def shipped(name):
    return runpy.run_path(ROOT / "models" / f"{name}.py")["customize"]


def build(name, objective="revenue", period=TWO, **choices):
    model = hotopt.build_model(period, objective, **choices)
    shipped(name)(model)
    return model


def with_share(period, share):
    return replace(period, corridor=replace(period.corridor, toll_factors=[1, share, 0]))


def value(period, tolls, objective="revenue", hot_lanes=None):
    return hotopt.solve_equilibrium(period, tolls, hot_lanes).objectives[objective]


def best_of(values, objective):
    return (max if objective == "revenue" else min)(values.items(), key=lambda item: item[1])


def lattice(step, segments=2):
    return itertools.product(np.arange(0, 7.01, step), repeat=segments)


@pytest.mark.parametrize("objective", ["revenue", "travel_time"])
def test_the_share_that_pairs_pay(objective):
    shares = np.linspace(0, 1, 5)
    periods = {share: with_share(TWO, share) for share in shares}
    values = {(s, t): value(periods[s], t, objective) for s in shares for t in lattice(1)}
    (share, _), best = best_of(values, objective)
    model = build("pair_share", objective, toll_step=1)
    for method in METHODS:
        design = hotopt.solve(model, method, **QUICK)
        assert design.value == pytest.approx(best, rel=1e-8)
        assert design.decisions == {"pair_share": share} == {"pair_share": model.pair_share.value}
        assert design.today_value == pytest.approx(value(TWO, TWO.tolls, objective))
    listed = hotopt.solve(model, "enumerate")
    assert (listed.status, listed.equilibria) == ("global", 320)
    assert "compiled" in listed.solver
    near = listed.near_optimal.closest
    assert near.value == pytest.approx(values[near.decisions["pair_share"], tuple(near.tolls)])


@pytest.mark.parametrize("objective", ["revenue", "cost"])
def test_a_rate_a_mile_is_one_dimension(objective):
    miles = TWO.corridor.miles
    values = {r: value(TWO, r * miles, objective) for r in np.arange(101) / 100}
    rate, best = best_of(values, objective)
    model = build("rate_per_mile", objective, toll_step=0)
    listed, found = (hotopt.solve(model, method, **QUICK) for method in METHODS)
    assert (listed.status, listed.equilibria) == ("global", 101)
    today = TWO.tolls.sum() / miles.sum() * miles
    for design in listed, found:
        assert design.value == pytest.approx(best, rel=1e-8)
        assert design.decisions == {"rate": pytest.approx(rate)}
        assert design.tolls == pytest.approx(rate * miles)
        assert design.today_value == pytest.approx(value(TWO, today, objective))


def test_a_computed_toll_keeps_to_its_bounds_and_its_lattice():
    model = hotopt.build_model(BASIC, "revenue")
    model.rate = pyo.Var(bounds=(0, 1), initialize=0.5)
    hotopt.declare_decision(model.rate, step=0.1)
    model.rule = pyo.Constraint(expr=model.toll[E] == 4 * model.rate + 0.2)
    for method in METHODS:
        design = hotopt.solve(model, method, **QUICK)
        assert (design.tolls[0], design.decisions["rate"]) == (1, 0.2)  # the other is $3
        assert "computed_on_lattice" in dict(design.warnings)
    model.toll[E].setub(0.5)
    with pytest.raises(hotopt.InfeasibleError, match="rule") as caught:
        hotopt.solve(model, "enumerate")
    assert caught.value.proved


def test_a_toll_is_computed_from_another_toll_through_a_chain():
    model = hotopt.build_model(case("peak"), "revenue", toll_step=0)
    first, *others = model.toll.values()
    first.domain = pyo.Set(initialize=[1, 2, 3])
    model.rising = pyo.ConstraintList()
    for before, after in reversed(list(itertools.pairwise([first, *others]))):
        model.rising.add(2 * after == 2 * before + 1)
    design = hotopt.solve(model, "enumerate")
    values = {t: value(model.period, t + np.arange(5) / 2) for t in (1, 2, 3)}
    assert (design.equilibria, design.value) == (3, pytest.approx(max(values.values())))


def with_lanes(period, counts):
    """Two HOT lanes of four are one HOT lane and three others, with other delays."""
    counts = np.array(counts)
    power = period.corridor.bpr_power
    ordinary = period.ordinary_delay * (3 / (4 - counts)) ** power
    return replace(period, ordinary_delay=ordinary, hot_delay=period.hot_delay / counts**power)


@pytest.mark.parametrize("objective", ["revenue", "travel_time"])
def test_lanes_by_segment_within_a_budget(objective):
    miles = TWO.corridor.miles
    allowed = [n for n in itertools.product((1, 2), repeat=2) if n @ miles <= 1.5 * miles.sum()]
    assert 1 < len(allowed) < 4
    periods = {n: with_lanes(TWO, n) for n in allowed}
    values = {(n, t): value(periods[n], t, objective) for n in allowed for t in lattice(1)}
    (lanes, _), best = best_of(values, objective)
    model = build("lanes_by_segment", objective, toll_step=1)
    for method in METHODS:
        design = hotopt.solve(model, method, **QUICK)
        assert design.value == pytest.approx(best, rel=1e-7)
        assert design.decisions == {
            f"lanes_on[{e}]": n for e, n in zip(model.segments, lanes, strict=True)
        }


def with_credit(domain, step=None, toll_step=0.5, **bounds):
    """Carpools get a credit, which the authority pays for: a lever in the travelers' choices."""
    model = hotopt.build_model(BASIC, "travel_time", toll_step=toll_step)
    model.credit = pyo.Var(domain=domain, initialize=0, **bounds)
    hotopt.declare_decision(model.credit, step)
    choice = model.occupancy_choice
    choice.marginal_traveler[0, 2].deactivate()
    share = choice.share[0, 2]
    dislike = model.carpool_low[0, 2] + model.carpool_width[0, 2] * share - model.credit
    regret = dislike - model.lane_choice.gain[0, 2, E] - choice.marginal_cost[0]
    model.credited = Complementarity(expr=complements(share >= 0, regret >= 0))
    model.objective.expr = model.travel_time + 2000 * model.credit**2
    return model


def credited(credit, toll):
    cells = BASIC.cells
    low, high = cells.carpool_low - credit, cells.carpool_high - credit
    period = replace(BASIC, cells=replace(cells, carpool_low=low, carpool_high=high))
    return value(period, [toll], "travel_time") + 2000 * credit**2


KINDS = {
    "binary": (pyo.Binary, None, {}, [0, 1]),
    "integer": (pyo.Integers, None, {"bounds": (-0.5, 3)}, [0, 1, 2, 3]),
    "every other integer": (pyo.Integers, 2, {"bounds": (-1, 3)}, [-1, 1, 3]),
    "set": ([0, 0.3, 1.7], None, {}, [0, 0.3, 1.7]),
    "lattice": (pyo.Reals, 0.4, {"bounds": (0, 1.5)}, [0, 0.4, 0.8, 1.2]),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_domain(kind):
    domain, step, bounds, members = KINDS[kind]
    domain = pyo.Set(initialize=domain) if isinstance(domain, list) else domain
    model = with_credit(domain, step, **bounds)
    values = {(c, t): credited(c, t) for c in members for (t,) in lattice(0.5, 1)}
    (credit, _), best = best_of(values, "travel_time")
    assert credit != members[0]
    for method in METHODS:
        design = hotopt.solve(model, method, **QUICK)
        assert (design.value, design.decisions) == (pytest.approx(best), {"credit": credit})
        assert design.today_value == pytest.approx(credited(0, BASIC.tolls[0]))


@pytest.mark.parametrize("toll_step", [0, 0.5])
def test_a_continuous_decision_gets_a_certificate_and_a_price(toll_step):
    model = with_credit(pyo.Reals, toll_step=toll_step, bounds=(0, 3))
    with pytest.raises(hotopt.InputError, match="give credit a step"):
        hotopt.solve(model, "enumerate")
    model.cap = pyo.Constraint(expr=model.credit <= 0.3)
    design = hotopt.solve(model, **QUICK)
    (toll,) = design.tolls
    slope = (credited(0.3001, toll) - credited(0.3, toll)) / 1e-4
    assert design.decisions == {"credit": pytest.approx(0.3)}
    assert design.stationarity
    assert design.shadow_prices == {"cap": pytest.approx(slope, rel=2e-3)}


def test_a_discrete_decision_beside_continuous_tolls():
    design = hotopt.solve(with_credit(pyo.Binary, toll_step=0), **QUICK)
    best = min(credited(1, toll) for toll in np.linspace(0, 7, 351))
    assert best * (1 - 1e-4) < design.value <= best * (1 + 1e-9)
    assert design.stationarity


def test_a_price_that_may_be_negative_is_left_to_the_models_own_equations():
    model = hotopt.build_model(BASIC, "revenue", toll_min=1)
    model.rebate = pyo.Var(bounds=(0, 0.2), initialize=0)
    hotopt.declare_decision(model.rebate, 0.2)
    model.vehicle_toll[2, E] = -model.rebate
    assert "generated" in hotopt.solve(model, "enumerate").solver


def test_today_is_the_value_at_the_declaration():
    model = build("pair_share", toll_step=3.5)
    model.pair_share.set_value(1)
    assert hotopt.solve(model, "enumerate").today_value == pytest.approx(value(TWO, TWO.tolls))
    model.pair_share.set_value(None)
    hotopt.declare_decision(model.pair_share, step=0.5)
    for method in METHODS:
        design = hotopt.solve(model, method, **QUICK)
        assert (design.gain, design.today, design.incidence().empty) == (None, None, True)
        assert "pair_share had no value" in dict(design.warnings)["no_today"]


def test_decisions_survive_clone_and_pickle_and_later_edits():
    model = build("pair_share", toll_step=3.5)
    best = hotopt.solve(model.clone(), "enumerate")
    assert model.pair_share.value == 0.5
    assert hotopt.solve(pickle.loads(pickle.dumps(model)), "enumerate").decisions == best.decisions
    model.pair_share.setub(0.3)
    assert hotopt.solve(model, "enumerate").equilibria == 18
    model.pair_share.fix(0.1)
    assert hotopt.solve(model, "enumerate").decisions == {"pair_share": 0.1}
    model.spare = pyo.Var(domain=pyo.Binary)
    hotopt.declare_decision(model.spare)
    assert "spare" in dict(hotopt.solve(model, "enumerate").warnings)["decision_unused"]
    del model.spare
    assert list(hotopt.solve(model, "enumerate").decisions) == ["pair_share"]


def variable_on(model, **keywords):
    model.x = pyo.Var(**keywords)
    return model.x


REFUSED = {
    "hot_flow is settled": lambda m: (m.hot_flow[E],),
    "hot_share is settled": lambda m: (m.lane_choice.hot_share,),
    "toll is a decision already": lambda m: (m.toll,),
    "revenue is no Pyomo variable": lambda m: (m.revenue,),
    "x is on no model": lambda m: (variable_on(pyo.ConcreteModel(), bounds=(0, 1)),),
    "x is a decision, so it needs": lambda m: (variable_on(m, bounds=(0, None)),),
    "step of x must be a positive number, not 0": lambda m: (variable_on(m, bounds=(0, 1)), 0),
    "step of x must be a positive number, not nan": lambda m: (variable_on(m), float("nan")),
    "x has values of its own": lambda m: (variable_on(m, domain=pyo.Set(initialize=[1, 4])), 1),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_declared_is_named(message):
    with pytest.raises(hotopt.InputError, match=message):
        hotopt.declare_decision(*REFUSED[message](hotopt.build_model(BASIC)))


@pytest.mark.parametrize("where", ["a price", "the lane times", "a policy"])
def test_an_undeclared_variable_gets_the_advice_to_declare_it(where):
    model = hotopt.build_model(BASIC)
    model.x = pyo.Var(domain=pyo.Binary)
    if where == "a price":
        model.vehicle_toll[2, E] = model.x * model.toll[E]
    elif where == "the lane times":
        model.lane_times.hot.deactivate()
        model.own = pyo.Constraint(expr=model.hot_minutes[E] == 10 + model.x)
    else:
        model.own = pyo.Constraint(expr=model.toll[E] <= 3 * model.x)
    with pytest.raises(hotopt.InputError, match=r"\bx\b.*declare_decision"):
        hotopt.solve(model)


def test_models_side_by_side_are_pointed_to_a_day():
    both = pyo.ConcreteModel()
    both.low = hotopt.build_model(BASIC)
    both.high = hotopt.build_model(BASIC)
    nested = hotopt.build_model(BASIC)
    nested.other = hotopt.build_model(BASIC)
    for model in both, nested:
        with pytest.raises(hotopt.InputError, match="build_day"):
            hotopt.solve(model)
    with pytest.raises(hotopt.InputError, match="build_day"):
        hotopt.declare_decision(variable_on(both, bounds=(0, 1)))


def test_the_milp_takes_a_linear_lever_and_names_another():
    def tiered(formulation):
        model = hotopt.build_model(BASIC, "revenue", formulation=formulation)
        model.tier = pyo.Var(bounds=(0, 3), initialize=3)
        hotopt.declare_decision(model.tier, step=0.7)
        model.within = pyo.Constraint(expr=model.toll[E] <= model.tier)
        model.objective.expr = model.revenue - 400 * model.tier
        return model

    listed = hotopt.solve(tiered("mpec"), "enumerate")
    model = tiered("milp")
    found = hotopt.solve(model)
    assert found.status == "global"
    assert found.decisions == listed.decisions == {"tier": pytest.approx(model.tier.value)}
    assert [found.value, found.today_value] == pytest.approx([listed.value, listed.today_value])
    model.vehicle_toll[2, E] = model.tier * model.toll[E]
    model.objective.expr = model.revenue
    with pytest.raises(hotopt.InputError, match=r"vehicle_toll\[2,Highway\].*with tier"):
        hotopt.solve(model)


def two_demands(period=TWO):
    heavy = replace(period.cells, travelers=1.25 * period.cells.travelers)
    return hotopt.Scenario([period, replace(period, hour=18, cells=heavy)])


@pytest.mark.parametrize("toll_step", [0, 0.5])
def test_two_demands_under_one_posted_toll(toll_step):
    scenario = two_demands()
    day = hotopt.build_day(scenario, "revenue", toll_step=toll_step)
    day.posted = pyo.Var(day.segments, bounds=(0, 7), initialize=2)
    hotopt.declare_decision(day.posted, step=0.5)
    day.same = pyo.Constraint(
        day.hours, day.segments, rule=lambda m, h, e: m.hour[h].toll[e] == m.posted[e]
    )
    values = {t: sum(value(period, t) for period in scenario.periods) for t in lattice(0.5)}
    tolls, best = best_of(values, "revenue")
    for method in METHODS:
        found = hotopt.solve(day, method, **QUICK)
        assert (found.value, tuple(found.decisions.values())) == (pytest.approx(best), tolls)
        assert found.today_value == pytest.approx(values[2, 2])
        assert not {"computed_on_lattice"} & set(dict(found.warnings))


@pytest.mark.parametrize("place", ["the day", "each hour", "the day, by hour"])
def test_a_share_for_the_day_or_for_each_hour(place):
    scenario = two_demands(case("one-segment"))
    (e,) = scenario.corridor.segment_names
    day = hotopt.build_day(scenario, "revenue", toll_step=1, max_change=1)
    day.share = pyo.Var(bounds=(0, 1), initialize=0.5)
    day.shares = pyo.Var(day.hours, bounds=(0, 1), initialize=0.5)
    for h, hour in day.hour.items():
        hour.share = pyo.Var(bounds=(0, 1), initialize=0.5)
        share = {"the day": day.share, "each hour": hour.share}.get(place, day.shares[h])
        hotopt.declare_decision(share, step=0.5)
        hour.vehicle_toll[2, e] = share * hour.toll[e]
        day.objective.expr -= (100 if h == 17 else 10) * share
    assert read_problem(day).decisions.shared.sum() == 1 + (place == "the day")
    first, second = (
        {(s, t): value(with_share(p, s), [t]) - cost * s for s in (0, 0.5, 1) for t in range(8)}
        for p, cost in zip(scenario.periods, (100, 10), strict=True)
    )
    values = {
        (a[0], b[0]): max(
            first[a[0], t] + second[b[0], u] for t, u in lattice(1) if abs(t - u) <= 1
        )
        for a in first
        for b in second
        if place != "the day" or a[0] == b[0]
    }
    shares, best = best_of(values, "revenue")
    for method in METHODS:
        found = hotopt.solve(day, method, **QUICK)
        assert found.value == pytest.approx(best)
        assert tuple(x for d in found.designs for x in d.decisions.values()) == shares
        assert (
            found.decisions.items()
            <= {x.name: x.value for x in day.component_data_objects(pyo.Var)}.items()
        )


@pytest.mark.usefixtures("short_search")
def test_each_study_shows_the_decisions(tmp_path):
    customize = shipped("pair_share")
    one = case("one-segment")
    cells = one.cells.select(np.arange(0, len(one.cells), 4))
    period = replace(one, cells=replace(cells, travelers=4 * cells.travelers))
    hotopt.save(hotopt.Scenario([period]), tmp_path / "road")
    settings = {"customize": customize, "toll_step": 3.5, **QUICK}
    compared = hotopt.compare(period, **settings)
    shares = compared.to_frame().set_index(["objective", "label"])["decision:pair_share"]
    assert shares["revenue", "enumeration"] == shares["revenue", "MPEC, lattice"]
    assert (shares % 0.25 > 1e-6).any()  # the continuous row drops the step
    swept = hotopt.sweep(period, "travelers", scale=[1], objective="revenue", **settings)
    assert set(swept.to_frame()["decision:pair_share"]) == {shares["revenue", "enumeration"]}
    for point in hotopt.pareto(period, points=0, **settings).points:
        share = point.decisions["pair_share"]
        assert point.revenue == pytest.approx(value(with_share(period, share), point.tolls))
    table = tmp_path / "day.csv"
    options = "--model", ROOT / "models" / "pair_share.py", "--toll-step", 3.5, "--csv", table
    shown = run_here("schedule", tmp_path / "road", *options)
    assert f"pair_share {shares['revenue', 'enumeration']:g}" in shown.stdout
    assert "decision:pair_share" in table.read_text()
