"""A day goes through the code of an hour, and so is right wherever an hour is."""

import itertools
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from changed_games import trucks
from helpers import case, points
from random_edits import TOP, edit_at_random, random_period

import hotopt
from hotopt.game.decisions import Choices
from hotopt.problem.hours import Moves
from hotopt.studies.spec import ProblemSpec

BASIC = hotopt.load("basic").period()
BEST = hotopt.solve_equilibrium(BASIC, [1.5]).objectives["revenue"]
METHODS = ("enumerate", "mpec")


def twice(period=BASIC, **choices):
    return hotopt.build_day(
        hotopt.Scenario([period, replace(period, hour=18)]), "revenue", **choices
    )


def test_a_continuous_toll_meets_an_equality_beside_a_toll_from_a_set():
    model = twice(case("two-segment"), toll_step=0)
    for hour in model.hour.values():
        hour.toll["Hesperian"].domain = pyo.Set(initialize=[0, 1.25, 3.1])
        hour.level = pyo.Constraint(expr=hour.hot_flow["Whipple"] == 1300)
    found = hotopt.solve(model, jobs=1)
    assert [design.value for design in found.designs] == pytest.approx([663.68] * 2, abs=0.005)


@pytest.mark.parametrize("method", METHODS)
def test_an_infeasible_hour_has_the_messages_of_one_hour(method):
    model = twice()
    hour = model.hour[17]
    hour.lo = pyo.Constraint(expr=hour.toll["Highway"] >= 5)
    hour.hi = pyo.Constraint(expr=hour.toll["Highway"] <= 2)
    with pytest.raises(hotopt.InfeasibleError) as caught:
        hotopt.solve(model, method, jobs=1)
    assert "hour[17].lo (>= 5): the nearest attainable is 2" in str(caught.value)
    assert "hour[17].hi (<= 2): the nearest attainable is 5" in str(caught.value)
    with pytest.raises(hotopt.InfeasibleError) as alone:
        hotopt.solve(hotopt.build_model(BASIC, "revenue", min_hot_speed=90), method, jobs=1)
    with pytest.raises(hotopt.InfeasibleError, match=r"mph, on Highway") as caught:
        hotopt.solve(twice(min_hot_speed=90), method, jobs=1)
    assert str(caught.value) == f"at 17:00, {alone.value} (likewise at 18:00)"


def test_pyomo_confirms_the_links(monkeypatch):
    among = Moves.among

    def without_limits(*arguments):
        moves = among(*arguments)
        return moves._replace(lower=moves.lower - np.inf, upper=moves.upper + np.inf)

    model = twice(max_change=1)
    model.hour[18].toll["Highway"].fix(5)
    monkeypatch.setattr(Moves, "among", without_limits)
    monkeypatch.setattr("hotopt.evaluation.scorer.STRICT", np.inf)
    with pytest.raises(hotopt.SolveError, match=r"Pyomo .* misses max_change\[18,Highway\]"):
        hotopt.solve(model, "enumerate")
    assert model.hour[17].hot_flow["Highway"].value is None


@pytest.mark.parametrize("method", METHODS)
def test_an_impossible_link_is_infeasible_and_no_other_method_is_advised(method):
    model = twice()
    model.floor = pyo.Constraint(expr=model.revenue >= 1e7)
    with pytest.raises(hotopt.InfeasibleError, match=f"attainable is {2 * BEST:g}") as caught:
        hotopt.solve(model, method, jobs=1)
    assert "method" not in str(caught.value)
    assert caught.value.proved == (method == "enumerate")


def test_a_variable_on_the_day_belongs_to_the_one_hour_that_uses_it():
    model = twice(max_change=7)
    model.on = pyo.Var(model.hours, domain=pyo.Binary)
    model.opens = pyo.Constraint(
        model.hours, rule=lambda m, h: m.hour[h].toll["Highway"] <= 7 * m.on[h]
    )
    model.objective.expr = model.revenue - 500 * sum(model.on.values())
    found = hotopt.solve(model, "enumerate")
    assert (found.status, found.value) == ("global", pytest.approx(2109.10, abs=0.005))
    assert found.free_value == pytest.approx(found.value)
    assert [on.value for on in model.on.values()] == [1, 1]


@pytest.mark.parametrize(
    "objective",
    [
        lambda m: m.revenue * m.one - m.cost * m.none,
        lambda m: m.revenue * 1 - m.cost * 0,
        lambda m: m.revenue / m.hot_lanes,
    ],
)
def test_a_weighted_sum_of_the_hours_is_no_link(objective):
    model = twice()
    model.one = pyo.Param(initialize=1, mutable=True)
    model.none = pyo.Param(initialize=0, mutable=True)
    model.objective.expr = objective(model)
    found = hotopt.solve(model, "enumerate")
    assert [found.value, found.free_value] == pytest.approx([3109.10] * 2, abs=0.005)


def test_a_policy_that_uses_the_days_lane_count_has_its_price():
    model = twice(toll_step=0)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.cap = pyo.Constraint(
        model.hours, rule=lambda m, h: m.hour[h].toll["Highway"] - m.hot_lanes <= 0
    )
    price = pytest.approx(713.80, abs=0.005)
    assert hotopt.solve(model, jobs=1).shadow_prices == {"cap[17]": price, "cap[18]": price}
    assert model.dual[model.cap[17]] == price


@pytest.mark.parametrize("max_change", [None, 1])
def test_a_schedule_needs_a_scenario_and_an_objective(max_change):
    with pytest.raises(hotopt.InputError, match="`objectives` is empty"):
        hotopt.schedule(hotopt.load("basic"), objectives=[], max_change=max_change)
    with pytest.raises(hotopt.InputError, match=r"needs a scenario.*not a Period"):
        hotopt.schedule(BASIC, max_change=max_change)


def outcome(model, method):
    try:
        return hotopt.solve(model, method, solver="bundled", jobs=1, starts=1)
    except hotopt.HotoptError as error:
        return error


def codes(*results):
    return {notice.code for result in results for notice in result.warnings} - {"starts_failed"}


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.usefixtures("short_search")
def test_unlinked_hours_give_what_the_hours_give(seed):
    period, objective = random_period(seed)
    lighter = replace(period.cells, travelers=0.8 * period.cells.travelers)
    periods = [period, replace(period, hour=18, cells=lighter)][: 1 + seed % 2]
    choices = {"toll_max": TOP, "toll_step": 1, "mutable": True}
    alone = [hotopt.build_model(one, objective, **choices) for one in periods]
    for hour in alone:
        edit_at_random(hour, seed)
        hour.hot_lanes.fix(hour.hot_lanes.lb)  # the one thing that the hours of a day share

    def customize(hour):
        edit_at_random(hour, seed)

    scenario = hotopt.Scenario(periods)
    day = ProblemSpec(scenario, Choices(**choices), customize).model(objective, "mpec")
    day.hot_lanes.fix(alone[0].hot_lanes.value)
    for method in METHODS:
        found = outcome(day, method)
        hours = [outcome(hour, method) for hour in alone]
        if errors := [hour for hour in hours if isinstance(hour, Exception)]:
            assert isinstance(found, type(errors[0]))
            assert getattr(found, "proved", None) == getattr(errors[0], "proved", None)
            assert str(errors[0]).split()[-1] in str(found)
            continue
        assert found.status == hours[0].status
        for design, hour in zip(found.designs, hours, strict=True):
            assert design.value == pytest.approx(hour.value, rel=1e-6, abs=1e-4)
            assert design.today_value == (hour.today_value and pytest.approx(hour.today_value))
        # Among tied tolls a day takes those that move least, which may be off their bounds.
        tied = {"toll_at_bound"} if len(hours) > 1 else set()
        assert codes(found, *found.designs) - tied == codes(*hours) - tied


@pytest.mark.parametrize("kind", ["tolls by occupancy", "point types", "a changed game"])
def test_a_linked_day_of_another_kind_equals_brute_force(kind):
    by_size = kind == "tolls by occupancy"
    period = points(BASIC) if kind == "point types" else BASIC
    heavier = replace(period.cells, travelers=1.4 * period.cells.travelers)
    periods = [period, replace(period, hour=18, cells=heavier)]
    choices = {"toll_step": 1, "toll_max": 4, "tolls_by_occupancy": by_size}
    model = hotopt.build_day(hotopt.Scenario(periods), "revenue", max_change=0, **choices)
    if kind == "a changed game":
        for hour in model.hour.values():
            trucks(hour)

    def revenue(period, tolls):
        alone = hotopt.build_model(period, "revenue", **choices)
        if kind == "a changed game":
            trucks(alone)
        posted = [*alone.toll.values(), *(alone.carpool_toll.values() if by_size else ())]
        for variable, toll in zip(posted, tolls, strict=True):
            variable.fix(toll)
        try:
            return hotopt.solve(alone, "enumerate", jobs=1).value
        except hotopt.InfeasibleError:
            return -np.inf

    every = itertools.product(range(5), repeat=1 + by_size)
    best = max(sum(revenue(period, tolls) for period in periods) for tolls in every)
    for method in METHODS:
        found = hotopt.solve(model.clone(), method, jobs=1, starts=1)
        assert (found.value, found.movement) == (pytest.approx(best, rel=1e-6), 0)
