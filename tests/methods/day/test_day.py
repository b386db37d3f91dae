"""Days against brute force over every schedule of three hours and two segments."""

import json
import pickle
import re
import time
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import OBJECTIVES, ROOT, run_here, run_json, tune

import hotopt
from hotopt.errors import TimeLimitError
from hotopt.io.model_file import ModelFile
from hotopt.methods.enumeration import lattice, schedule
from hotopt.methods.mpec import stages

LATTICE = {"toll_step": 1, "toll_max": 5}


def build(day, objective="revenue", **settings):
    return hotopt.build_day(day, objective, **{"max_change": 1, **LATTICE, **settings})


def first_toll(model, hour):
    return model.hour[hour].toll[model.segments.first()]


@pytest.mark.parametrize("limit", [0, 1])
def test_enumeration_equals_brute_force(day, every, limit, monkeypatch):
    tune(monkeypatch, block_cells=1000)  # several blocks an hour
    result = hotopt.schedule(day, max_change=limit, jobs=1, **LATTICE)
    assert [(d.equilibrium.period.hour, d.objective) for d in result.designs] == [
        (hour, name) for hour in day.hours for name in OBJECTIVES
    ]
    for name, found in zip(OBJECTIVES, result.days, strict=True):
        losses = found.sense * getattr(every, name).sum(axis=1)
        best = losses[every.largest_move <= limit].min()
        assert found.sense * found.value == pytest.approx(best, rel=1e-9)
        assert found.price_of_limit == pytest.approx(best - losses.min(), abs=1e-3)
        assert abs(np.diff(found.tolls, axis=0)).max() <= limit
        today = sum(hotopt.solve_equilibrium(period).objectives[name] for period in day.periods)
        assert found.gain == pytest.approx(found.sense * today - best, abs=1e-3)
        assert (found.status, found.found_by, found.equilibria) == ("global", "enumeration", 108)
    assert min(found.price_of_limit for found in result.days) > 1
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["max_change"] == limit


def test_one_lane_count_serves_the_day_and_may_have_a_cost(tools):
    day = tools[0](1, {7: 0.7, 8: 1.2})
    totals = {n: tools[1](day, range(6), n) for n in (1, 2, 3)}
    best = {n: t.travel_time.sum(axis=1)[t.largest_move <= 1].min() for n, t in totals.items()}
    chosen = set()
    for price in (-1e5, 0, 1e5):
        model = build(day, "travel_time", hot_lanes=[1, 2, 3])
        model.objective.expr = (model.travel_time + price * model.hot_lanes) / 2
        for method in ("enumerate", "mpec")[: 1 + (not price)]:
            found = hotopt.solve(model, method, jobs=1)
            assert 2 * found.value == pytest.approx(min(v + price * n for n, v in best.items()))
            assert pyo.value(model.objective) == pytest.approx(found.value)
            assert {d.hot_lanes for d in found.designs} == {model.hot_lanes.value}
            chosen.add(found.hot_lanes)
    assert len(chosen) > 1
    model.few = pyo.Constraint(expr=model.hot_lanes >= 2)
    assert hotopt.solve(model, "enumerate").hot_lanes == 2
    model = build(day, "travel_time")
    model.hot_lanes.fix(3)
    assert hotopt.solve(model, "enumerate").value == pytest.approx(best[3])


def test_missing_hours_and_a_limit_under_the_step_are_stated(day, every):
    gap = hotopt.Scenario([*day.periods[:2], replace(day.periods[2], hour=11)])
    result = hotopt.schedule(gap, objectives=["revenue"], max_change=1.5, **LATTICE)
    allowed = (abs(every.moves).max(axis=2) <= [1, 3]).all(axis=1)
    assert result.days[0].value == pytest.approx(every.revenue.sum(axis=1)[allowed].max())
    assert [notice.code for notice in result.warnings] == ["limit_in_steps", "missing_hours"]
    assert "acts as $1" in result.warnings[0].message
    assert "between 8:00 and 11:00" in result.warnings[1].message
    flat = hotopt.schedule(gap, objectives=["revenue"], max_change=0.5, **LATTICE)
    assert flat.days[0].movement == 0
    assert "the same all day" in flat.warnings[0].message
    for bad in (-1, float("nan"), float("inf"), "1"):
        with pytest.raises(hotopt.InputError, match="`max_change`"):
            hotopt.schedule(day, max_change=bad)


@pytest.mark.parametrize("method", ["enumerate", "mpec"])
def test_edits_of_hours_and_of_moves_are_honored(day, every, method):
    model = build(day, max_change=None).clone()
    one, two = model.segments
    model.hour[8].trip_cap = pyo.Constraint(expr=sum(model.hour[8].toll.values()) <= 7)
    model.outside = pyo.Constraint(expr=model.hour[9].toll[two] >= 3)
    model.hour[7].toll[two].fix(4)
    model.hour[8].rise = pyo.Constraint(
        expr=2 * first_toll(model, 7) >= 2 * first_toll(model, 8) - 2
    )
    model.near = pyo.Constraint(expr=abs(model.hour[9].toll[one] - model.hour[8].toll[one]) <= 1)
    model.objective.expr = 3 * model.hour[7].revenue + model.revenue - 0.01 * model.travel_time
    tolls, moves = every.tolls, every.moves
    allowed = (tolls[:, 1].sum(axis=1) <= 7) & (tolls[:, 2, 1] >= 3) & (tolls[:, 0, 1] == 4)
    allowed &= (moves[:, 0, 0] <= 1) & (abs(moves[:, 1, 0]) <= 1)
    values = every.revenue @ [4, 1, 1] - 0.01 * every.travel_time.sum(axis=1)
    found = hotopt.solve(model, method, jobs=1)
    assert found.value == pytest.approx(values[allowed].max())
    assert found.value == pytest.approx(pyo.value(model.objective))
    assert found.objective == "custom"
    assert found.status == ("global" if method == "enumerate" else "local")


def revenue_floor(model, every):
    free = every.revenue.sum(axis=1)[every.travel_time.sum(axis=1).argmin()]
    floor = (free + every.revenue.sum(axis=1)[every.largest_move <= 1].max()) / 2
    model.link = pyo.Constraint(expr=model.revenue >= floor)
    return every.travel_time.sum(axis=1), every.revenue.sum(axis=1) >= floor


def skipping_an_hour(model, every):
    model.hour[9].link = pyo.Constraint(expr=first_toll(model, 9) >= first_toll(model, 7) + 2)
    return every.travel_time.sum(axis=1), every.tolls[:, 2, 0] >= every.tolls[:, 0, 0] + 2


def highest_toll(model, every):
    model.hour[7].highest = highest = pyo.Var()
    model.link = pyo.Constraint(
        model.hours, model.segments, rule=lambda m, h, e: highest >= m.hour[h].toll[e]
    )
    model.objective.expr = model.travel_time + 300 * highest
    return every.travel_time.sum(axis=1) + 300 * every.tolls.max(axis=(1, 2)), True


def one_level(model, every):
    model.level = pyo.Var(model.segments)
    model.link = pyo.Constraint(
        [7, 8], model.segments, rule=lambda m, h, e: m.hour[h].toll[e] == m.level[e]
    )
    return every.travel_time.sum(axis=1), (every.moves[:, 0] == 0).all(axis=1)


def product_of_hours(model, every):
    model.objective.deactivate()
    model.link = pyo.Objective(expr=-model.hour[7].revenue * model.hour[8].revenue / 1000)
    return -every.revenue[:, 0] * every.revenue[:, 1] / 1000, True


@pytest.mark.parametrize(
    "edit", [revenue_floor, skipping_an_hour, highest_toll, one_level, product_of_hours]
)
def test_other_links_are_listed_whole_or_refused_and_are_solved_by_the_mpec(
    day, every, edit, monkeypatch
):
    model = build(day, "travel_time")
    values, allowed = edit(model, every)
    best = values[allowed & (every.largest_move <= 1)].min()
    if edit not in (highest_toll, one_level):  # those have variables that the hours share
        listed = hotopt.solve(model, "enumerate")
        assert (listed.status, listed.value) == ("global", pytest.approx(best, rel=1e-8))
        tune(monkeypatch, most_linked_designs=6**6 - 1)
    with pytest.raises(hotopt.InputError, match=r"link\b.* links the hours"):
        hotopt.solve(model, "enumerate")
    monkeypatch.setattr(lattice, "_visit", None)
    found = hotopt.solve(model, jobs=1)
    assert found.value == pytest.approx(best, rel=1e-6)
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    assert found.value == pytest.approx(pyo.value(objective))
    for row in model.component_data_objects(pyo.Constraint, active=True):
        assert row.slack() >= -1e-4, row.name


def spill_over(model):
    before, after, e = model.hour[7], model.hour[8], model.segments.first()
    after.lane_times.hot[e].deactivate()
    model.culprit = pyo.Constraint(expr=after.hot_minutes[e] == before.hot_minutes[e])


def foreign(model):
    other = model.clone()
    model.culprit = pyo.Constraint(expr=first_toll(model, 7) <= first_toll(other, 8))


@pytest.mark.parametrize(
    ("edit", "name"),
    [
        (spill_over, "culprit"),
        (foreign, "culprit"),
        (lambda m: m.same_lanes[8].deactivate(), r"same_lanes\[8\]"),
        (lambda m: m.hour[8].deactivate(), r"hour\[8\]"),
        (lambda m: m.hour[8].add_component("own", pyo.Objective(expr=m.hour[8].cost)), "own"),
        (lambda m: m.add_component("sos", pyo.SOSConstraint(var=m.hour[7].toll, sos=1)), "sos"),
        (lambda m: m.hour[8].revenue.set_value(m.hour[7].revenue), r"hour\[8\].revenue"),
    ],
)
def test_what_no_method_can_honor_is_refused_by_name(day, edit, name):
    edit(model := build(day))
    with pytest.raises(hotopt.InputError, match=name):
        hotopt.solve(model)


def test_infeasible_days_say_where(day):
    model = build(day)
    first_toll(model, 8).fix(0)
    first_toll(model, 9).setlb(3)
    with pytest.raises(hotopt.InfeasibleError, match="8:00 to 9:00 within max_change") as caught:
        hotopt.solve(model, "enumerate")
    assert caught.value.proved
    with pytest.raises(hotopt.InfeasibleError, match="max_change") as caught:
        hotopt.solve(model, solver_options={"max_iter": 20})
    assert not caught.value.proved
    with pytest.raises(hotopt.InfeasibleError, match=r"at 7:00.*revenue_floor") as caught:
        hotopt.solve(build(day, min_revenue=4000), "enumerate")
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
    rest = hotopt.schedule(day, objectives=["cost"], max_change=1, min_revenue=4000, **LATTICE)
    assert 7 not in rest.days[0].hours
    assert "at 7:00, infeasible" in rest.warnings[0].message


def test_the_mpec_credits_its_finder(day, every):
    best = every.revenue.sum(axis=1)[every.largest_move <= 1].max()
    alone = hotopt.solve(build(day), search=False)
    assert (alone.found_by, alone.free_value) == ("rounding", None)
    assert alone.value == pytest.approx(best, rel=0.01)
    assert not {"sample", "search"} & {stage.name for stage in alone.stages}
    assert 0 < alone.equilibria < 3 * 6**2  # fewer than listing the hours would take
    idle = hotopt.solve(build(day), solver_options={"max_iter": 0})
    assert (idle.found_by, idle.value) == ("search", pytest.approx(best))
    with pytest.raises(hotopt.SolveError, match="converged from none"):
        hotopt.solve(build(day), solver_options={"max_iter": 0}, search=False)


def test_continuous_tolls_are_certified_and_the_limit_has_its_price(tools):
    day = tools[0](1, {7: 0.7, 8: 1.2})
    found, wider = (hotopt.solve(build(day, toll_step=0, max_change=d)) for d in (0.3, 0.301))
    assert (found.found_by, found.stationarity) == ("solver", "strong")
    assert found.movement == pytest.approx(0.3)
    (price,) = found.shadow_prices.values()
    assert price == pytest.approx((wider.value - found.value) / 0.001, rel=0.02)
    fine = hotopt.solve(build(day, toll_step=0.01, max_change=0.3), "enumerate")
    assert fine.value - 1e-6 <= found.value <= fine.value * 1.0001


@pytest.mark.parametrize("method", ["enumerate", "mpec"])
def test_tolls_that_nobody_pays_stay_put(tools, method):
    day = tools[0](1, {7: 0.3, 8: 0.6, 9: 0.4})
    model = hotopt.build_day(day, toll_max=40, toll_step=2, max_change=10)
    model.objective.expr = model.revenue
    found = hotopt.solve(model, method)
    assert (found.value, found.movement) == (pytest.approx(0, abs=1e-6), 0)


def test_running_out_of_time_is_not_infeasibility(day, monkeypatch):
    for method in ("enumerate", "mpec", "both"):
        with pytest.raises(TimeLimitError):
            hotopt.schedule(
                day, method=method, max_change=1, min_revenue=1e6, time_limit=1e-6, jobs=1
            )
    model, late = build(day), time.time() + 1e4

    def slow(*arguments):
        visited = lattice.visit_lattice(*arguments)
        patch.setattr(time, "time", lambda: late)
        return visited

    with monkeypatch.context() as patch, pytest.raises(TimeLimitError, match="every hour"):
        patch.setattr(schedule, "visit_lattice", slow)
        hotopt.solve(model, "enumerate", time_limit=1000)
    monkeypatch.setattr(stages, "seconds_to_prepare", lambda *_: 1e4)
    hurried = hotopt.solve(model, time_limit=1000)
    assert (hurried.status, hurried.found_by) == ("time_limit", "search")


def test_model_files_edit_each_hour_or_the_day(day, every):
    def edits(name):
        hourly, daily = ModelFile.read(ROOT / "models" / name).parts()
        return {"customize": hourly, "customize_day": daily, "jobs": 1, **LATTICE}

    (own,) = hotopt.schedule(day, max_change=1, **edits("weighted_objective.py")).days
    values = (every.cost + 0.05 * every.vehicle_time - 1.2 * every.revenue).sum(axis=1)
    assert own.value == pytest.approx(values[every.largest_move <= 1].min())
    (steps,) = hotopt.schedule(day, objectives=["revenue"], **edits("day_time_of_day.py")).days
    assert steps.value == pytest.approx(every.revenue.sum(axis=1)[every.largest_move == 0].max())
    settings = edits("day_revenue_floor.py") | {"objectives": ["cost"]}
    floor = hotopt.schedule(day, method="mpec", **settings)
    revenue = [
        (d.equilibrium.objectives["revenue"], d.today.objectives["revenue"]) for d in floor.designs
    ]
    assert np.divide(*np.sum(revenue, axis=0)) >= 1.35
    with pytest.raises(hotopt.InputError, match="day_revenue_floor links the hours"):
        hotopt.schedule(day, **settings | {"toll_step": 0.25})
    with pytest.raises(hotopt.InputError, match="edits a whole day"):
        ModelFile.read(ROOT / "models" / "day_time_of_day.py")(hotopt.build_model(day.periods[0]))


def test_both_methods_show_side_by_side_with_names_as_text(day):
    from hotopt.report.terminal.studies import schedule_text

    corridor = replace(day.corridor, segments=[hotopt.Segment(n, 3) for n in ("<b>A", "B")])
    named = hotopt.Scenario([replace(period, corridor=corridor) for period in day.periods[:2]])
    result = hotopt.schedule(named, objectives=["revenue"], method="both", max_change=1, **LATTICE)
    assert [d.method for d in result.designs] == ["enumerate", "mpec"] * 2
    for page in (result._repr_html_(), result.days[1]._repr_html_()):
        assert "&lt;b&gt;A" in page and "<b>" not in page and "found_by" in page
    (line,) = [x for x in "\n".join(schedule_text(result)).splitlines() if "Price of the" in x]
    assert line.split()[-2:] == [f"{d.price_of_limit:,.1f}" for d in result.days]


def test_the_command_takes_a_day_file(day, every, tmp_path):
    hotopt.save(day, folder := tmp_path / "day")
    options = "--toll-step", 1, "--toll-max", 5, "--objective", "cost", "--jobs", 1
    files = "--model", ROOT / "models" / "day_time_of_day.py", "--plot", tmp_path / "day.svg"
    (found,) = run_json("schedule", folder, "--max-change", 1, *options, *files, run=run_here)[
        "days"
    ]
    assert found["value"] == pytest.approx(every.cost.sum(axis=1)[every.largest_move == 0].min())
    assert "Time of day" in (tmp_path / "day.svg").read_text(encoding="utf-8")


def test_the_manuals_example_runs():
    text = (ROOT / "docs" / "day.md").read_text(encoding="utf-8")
    (example,), names = re.findall(r"```python\n(.*?)```", text, re.DOTALL), {}
    exec(example, names)
    assert names["day"].tolls[:, 2].sum() <= 2 < names["listed"].tolls[:, 2].sum()


def test_a_link_on_integer_variables_is_refused_with_advice(day):
    model = build(day, "revenue")
    opened = []
    for block in model.hour.values():
        block.opened = pyo.Var(domain=pyo.Binary)
        opened.append(block.opened)
        block.closed = pyo.Constraint(expr=sum(block.toll.values()) <= 100 * block.opened)
    model.link = pyo.Constraint(expr=sum(opened) <= 1)
    with pytest.raises(hotopt.InputError, match="pass that variable to declare_decision"):
        hotopt.solve(model, "enumerate")
