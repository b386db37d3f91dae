import gc
import itertools
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import case, expected, merged, shortfall, tune
from pyomo.mpec import Complementarity, complements
from scipy.optimize import brentq, minimize_scalar

import hotopt
from benchmarks.problems import several_peaks
from hotopt.equilibrium.compiled import CompiledGame
from hotopt.game.generator import random_scenario
from hotopt.methods.enumeration import lattice
from hotopt.methods.search import local

BASIC = hotopt.load("basic").period()
DISABLED = {"solver_options": {"max_iter": 0}}


def solve(period, objective="revenue", edit=None, how=None, **choices):
    model = hotopt.build_model(period, objective, **choices)
    if edit:
        model.edit = edit(model)
    return hotopt.solve(model, jobs=1, **(how or {}))


def revenue(toll):
    return hotopt.solve_equilibrium(BASIC, [toll]).objectives["revenue"]


def assert_keeps_up(comparison):
    assert not comparison.warnings
    for design in comparison.rows:
        if design.method == "mpec":
            assert design.status == "local"
            assert design.local_optima
            assert 0 < design.equilibria <= 5200
    for design in comparison.solver_alone:
        assert design.found_by == "rounding"
    for design in comparison.designs:
        assert shortfall(design, comparison.enumerated(design)) <= 1e-6
        if not design.toll_step:
            assert (design.found_by, design.stationarity in ("strong", "B")) == ("solver", True)


@pytest.mark.parametrize(("name", "hot_lanes"), [("one-segment", 3), ("two-segment", 2)])
def test_the_mpec_keeps_up_with_enumeration(name, hot_lanes):
    assert_keeps_up(hotopt.compare(case(name), hot_lanes=hot_lanes, starts=1, jobs=1))


def test_the_mpec_chooses_the_lane_count_on_a_fresh_scenario():
    period = random_scenario(2, 16, seed=11)
    assert_keeps_up(hotopt.compare(period, hot_lanes=[1, 2, 3], starts=3, jobs=1))


def test_every_equilibrium_is_counted(monkeypatch):
    counted, original = [], CompiledGame.solve_many

    def counting(game, tolls, *arguments, **keywords):
        counted.append(len(tolls))
        return original(game, tolls, *arguments, **keywords)

    monkeypatch.setattr(CompiledGame, "solve_many", counting)
    design = solve(case("peak"), "cost", hot_lanes=[1, 2, 3])
    # The answer and today, plain and refined, and the answer at fixed occupancy.
    assert sum(counted) == design.equilibria + 5 <= 5000


@pytest.mark.parametrize("search", [True, False])
def test_the_solver_is_credited_with_a_true_optimum(search):
    best = minimize_scalar(lambda toll: -revenue(toll), bounds=(1, 3), options={"xatol": 1e-9})
    free, stepped = (solve(BASIC, toll_step=step, how={"search": search}) for step in (0, 0.5))
    assert (free.found_by, stepped.found_by) == ("solver", "search" if search else "rounding")
    assert free.tolls[0] == pytest.approx(best.x, abs=1e-5)
    assert abs(stepped.tolls[0] - stepped.local_optima[0].tolls[0]) < 0.5
    assert free.complementarity_residual < 1e-9 and free.optimality_residual < 1e-6
    assert stepped.stationarity is None
    assert ({"gradient", "search"} <= {stage.name for stage in free.stages}) == search


@pytest.mark.parametrize("step", [0, 0.5])
def test_a_disabled_solver_gets_no_credit(step):
    design = solve(case("two-segment"), toll_step=step, how=DISABLED)
    assert (design.found_by, design.local_optima, design.model_value) == ("search", [], None)
    assert {stage.value for stage in design.stages if stage.name == "solver"} == {None}
    assert "starts_failed" in dict(design.warnings)
    with pytest.raises(hotopt.SolveError, match="converged from none of its 6 starts"):
        solve(case("two-segment"), toll_step=step, how=DISABLED | {"search": False})


def test_an_equality_on_a_flow_is_met():
    toll = brentq(
        lambda t: hotopt.solve_equilibrium(BASIC, [t]).hot_flow[0] - 1500, 2, 4, xtol=1e-12
    )

    def level(model):
        return pyo.Constraint(expr=sum(model.hot_flow.values()) == 1500)

    def priced_only_when_full(model):
        (toll,), (flow,) = model.toll.values(), model.hot_flow.values()
        return Complementarity(expr=complements(toll >= 0, flow <= 1500))

    for edit in (level, priced_only_when_full):
        design = solve(BASIC, edit=edit, toll_step=0)
        assert design.tolls[0] == pytest.approx(toll, abs=1e-6)
        assert design.found_by == "solver" and design.stationarity


LIMITS = {
    "toll cap": (lambda m, b: sum(m.toll.values()) <= b, 0.6),
    "higher toll cap": (lambda m, b: sum(m.toll.values()) <= b, 3.5),
    "flow cap": (lambda m, b: m.hot_flow["Whipple"] <= b, 1250),
    "flow level": (lambda m, b: m.hot_flow["Hesperian"] == b, 1400),
    "toll floor": (lambda m, b: m.toll["Whipple"] >= b, 3.7),
}


@pytest.mark.parametrize("objective", ["revenue", "travel_time"])
@pytest.mark.parametrize("limit", LIMITS)
@pytest.mark.usefixtures("short_search")
def test_shadow_prices_equal_central_differences(limit, objective):
    rule, bound = LIMITS[limit]

    def solved(bound):
        def edit(model):
            model.slack = pyo.Constraint(expr=model.hot_flow["Whipple"] <= 9000)
            return pyo.Constraint(expr=rule(model, bound))

        return solve(merged(case("two-segment")), objective, edit, {"starts": 1}, toll_step=0)

    step, prices = 1e-4 * bound, solved(bound).shadow_prices
    slope = (solved(bound + step).value - solved(bound - step).value) / (2 * step)
    assert prices == {"edit": pytest.approx(slope, rel=5e-3, abs=1e-4), "slack": 0}
    is_slack = (limit, objective) in (("higher toll cap", "revenue"), ("flow cap", "travel_time"))
    assert (abs(slope) < 1) == is_slack


def test_the_narrow_peak_is_found_without_enumeration(monkeypatch):
    monkeypatch.delattr(lattice, "_visit")
    for name, step in (("two-regimes-a", 1), ("two-regimes-b", 1), ("two-regimes-b", 0)):
        design, (best,) = solve(case(name), toll_step=step), expected(name)["optima"]
        assert design.value >= best["value"] - 1e-3
        assert design.equilibria < 8**5 / 6


@pytest.mark.parametrize("step", [0, 0.5])
def test_a_wide_toll_range_changes_nothing(step):
    values = [
        solve(case("one-segment"), toll_max=top, toll_step=step).value for top in (1e3, 1e4, 1e9)
    ]
    assert values == pytest.approx([3955.05] * 3, abs=0.02)


def test_the_search_does_not_depend_on_the_currency():
    period = case("two-segment")
    scaled = ("vot_low", "vot_high", "carpool_low", "carpool_high")
    cells = replace(period.cells, **{name: getattr(period.cells, name) / 50 for name in scaled})
    small = solve(replace(period, cells=cells), toll_step=0)
    assert 50 * small.value == pytest.approx(
        solve(period, toll_step=0, toll_max=350).value, rel=1e-5
    )


def test_a_long_corridor_ends_where_no_step_helps():
    period = random_scenario(8, 120, seed=3).period()
    design = solve(period)
    for move in np.vstack([np.eye(8), -np.eye(8)]) / 2:
        neighbor = hotopt.solve_equilibrium(period, np.clip(design.tolls + move, 0, 7))
        assert neighbor.objectives["revenue"] <= design.value * (1 + 1e-9)
    with pytest.raises(hotopt.InputError, match=r"2,562,890,625 designs.*`method='mpec'`"):
        hotopt.solve(hotopt.build_model(period), "enumerate")


@pytest.mark.parametrize("search", [True, False])
def test_running_out_of_time_is_not_infeasibility(search):
    with pytest.raises(hotopt.SolveError, match="time_limit") as caught:
        solve(case("two-segment"), min_revenue=1e5, how={"time_limit": 1e-6, "search": search})
    assert not isinstance(caught.value, hotopt.InfeasibleError)


def test_a_solved_model_can_be_cloned_and_solved_again():
    model = hotopt.build_model(BASIC, "revenue")
    first = hotopt.solve(model)
    gc.collect()
    assert hotopt.solve(model.clone()).value == first.value


def test_a_lattice_of_one_infeasible_design_is_infeasible():
    with pytest.raises(hotopt.InfeasibleError, match="revenue_floor"):
        solve(BASIC, toll_min=2, toll_max=2, min_revenue=1e5)


def test_the_route_for_large_models_finds_the_same_optima(monkeypatch):
    usual = solve(case("two-segment"))
    tune(monkeypatch, large_conditions=1, warm_start_effort=0)
    large = solve(case("two-segment"))
    assert (large.solver, large.found_by, large.model_value) == ("none", "search", None)
    assert "solver_not_run" in dict(large.warnings)
    assert large.value == pytest.approx(usual.value, rel=1e-9)
    asked = solve(case("two-segment"), how={"solver": "bundled"})
    assert asked.model_value == pytest.approx(usual.model_value, rel=1e-4)
    assert solve(case("two-segment"), min_revenue=1).shadow_prices == {"revenue_floor": 0}


def test_a_seed_gives_one_answer_on_any_number_of_threads(monkeypatch):
    tune(monkeypatch, large_conditions=1, warm_start_effort=0, thread_effort=0, patience=20)
    period = random_scenario(10, 60, seed=4).period()
    one, two = (hotopt.solve(hotopt.build_model(period, "revenue"), jobs=n) for n in (1, 2))
    assert (one.value, one.equilibria) == (two.value, two.equilibria)
    assert one.tolls.tolist() == two.tolls.tolist()


def test_the_gradient_alone_reaches_the_optimum_within_a_policy():
    def cap(model):
        return pyo.Constraint(expr=model.hot_flow["Whipple"] <= 1250)

    for edit in None, cap:
        design = solve(case("two-segment"), edit=edit, toll_step=0)
        sample, gradient = design.stages[:2]
        assert (gradient.name, design.stationarity is None) == ("gradient", False)
        assert sample.value < gradient.value == pytest.approx(design.value, rel=1e-5)


def test_many_steps_at_once_are_found_by_the_model_of_pairs():
    rng = np.random.default_rng(0)
    alone, jointly = rng.normal(size=9), np.triu(rng.normal(size=(9, 9)), 1)
    every = np.array(list(itertools.product((0, 1), repeat=9)))
    least = every[np.argsort(every @ alone + np.sum(every @ jointly * every, axis=1))[:3]]
    assert sorted(local._least_subsets(alone, jointly, 3).tolist()) == sorted(least.tolist())


@pytest.mark.parametrize("search", [True, False])
def test_a_continuous_toll_is_solved_again_beside_a_discrete_one(search):
    period, levels = case("two-segment"), [0, 1.25, 3.1]

    def edit(model):
        model.toll["Hesperian"].domain = pyo.Set(initialize=levels)
        return pyo.Constraint(expr=sum(model.toll.values()) == 3.3)

    values = [hotopt.solve_equilibrium(period, [3.3 - t, t]).objectives["revenue"] for t in levels]
    design = solve(period, edit=edit, how={"search": search}, toll_step=0)
    assert design.value == pytest.approx(max(values), rel=1e-6)


def test_a_tiny_objective_is_not_certified_for_being_tiny(monkeypatch):
    monkeypatch.setattr("hotopt.methods.mpec.stages.gradient_for", lambda *_: None)
    model = hotopt.build_model(BASIC, "revenue", toll_step=0)
    model.objective.expr = 1e-9 * model.revenue
    design = hotopt.solve(model, **DISABLED)
    assert revenue(design.tolls[0]) < solve(BASIC, toll_step=0).value - 1e-5
    assert design.stationarity is None


def test_a_peak_whose_top_lies_between_a_scans_levels_is_climbed(monkeypatch):
    tune(monkeypatch, sample_share=0.1)  # so that no start lies on that peak
    period = several_peaks(2, 2016)
    listed = solve(period, how={"method": "enumerate"}, toll_max=200)
    assert shortfall(solve(period, toll_max=200, toll_step=0), listed) <= 1e-6
