from dataclasses import replace

import numpy as np
import pytest
from helpers import CASE_NAMES, OBJECTIVES, case, every_design, expected, merged, points, shortfall

import hotopt
from hotopt.equilibrium.compiled import CompiledGame
from hotopt.options import Options
from hotopt.problem.bilevel import read_problem
from hotopt.studies.spec import enumerate_together


def solve(period, objective, method=None, **choices):
    return hotopt.solve(hotopt.build_model(period, objective, **choices), method, jobs=1)


def codes(design):
    return {notice.code for notice in design.warnings}


@pytest.mark.parametrize("name", CASE_NAMES)
def test_enumeration_finds_the_reference_optima(name):
    """One pass serves all of a lane count's problems, that with a speed floor included."""
    for count in {optimum["hot_lanes"] for optimum in expected(name)["optima"]}:
        optima = [optimum for optimum in expected(name)["optima"] if optimum["hot_lanes"] == count]
        models = (
            hotopt.build_model(
                case(name),
                one["objective"],
                hot_lanes=count,
                min_hot_speed=one.get("min_hot_speed"),
            )
            for one in optima
        )
        found = enumerate_together(list(map(read_problem, models)), Options())
        for design, optimum in zip(found, optima, strict=True):
            assert design.value == pytest.approx(optimum["value"], rel=1e-7)
            assert design.status == "global"
            assert design.equilibrium.hot_speed.min() >= optimum.get("min_hot_speed", 0) - 1e-6


@pytest.mark.parametrize("name", CASE_NAMES)
def test_a_speed_floor(name):
    (optimum,) = [optimum for optimum in expected(name)["optima"] if "min_hot_speed" in optimum]
    lattice, free = (solve(case(name), "revenue", min_hot_speed=45, toll_step=s) for s in (0.5, 0))
    assert lattice.value == pytest.approx(optimum["value"], rel=1e-3)
    assert free.value >= (1 - 1e-6) * optimum["value"]
    assert min(d.equilibrium.hot_speed.min() for d in (lattice, free)) >= 45 - 1e-6


@pytest.mark.parametrize("method", ["enumerate", "mpec"])
def test_a_revenue_floor_against_brute_force(method):
    period = case("two-segment")
    allowed = [e.objectives for e in every_design(period, 0.5) if e.objectives["revenue"] >= 900]
    design = solve(period, "travel_time", method, min_revenue=900)
    assert design.value == pytest.approx(min(o["travel_time"] for o in allowed), rel=1e-4)
    assert design.equilibrium.objectives["revenue"] >= 900


@pytest.mark.parametrize(("method", "proved"), [("enumerate", True), ("mpec", False)])
def test_an_impossible_policy_gives_the_nearest_level(method, proved):
    period = case("two-segment")
    fastest = max(found.hot_speed.min() for found in every_design(period, 0.5))
    with pytest.raises(hotopt.InfeasibleError, match="hot_speed_floor") as caught:
        solve(period, "revenue", method, min_hot_speed=70, min_revenue=1)
    assert f"{np.floor(fastest * 100) / 100:.2f} mph" in str(caught.value)
    assert "revenue_floor" not in str(caught.value)
    assert caught.value.proved == proved != ("proved nothing" in str(caught.value))


def test_ties_go_to_the_lowest_tolls():
    """Nobody drives the second segment, so all 15 of its tolls tie."""
    cells = case("two-segment").cells
    cells = cells.select((cells.entry == 0) & (cells.vot_high <= 1))
    period = replace(
        case("two-segment"), cells=replace(cells, exit=cells.entry, travelers=2 * cells.travelers)
    )
    design = solve(period, "vehicle_time", "enumerate")
    values = every_design(period, 0.5)
    tied = [e.tolls.tolist() for e in values if e.objectives["vehicle_time"] <= design.value + 1e-6]
    assert len(tied) == 15
    assert design.tolls.tolist() == min(tied)


def test_tolls_that_nobody_pays_tie_at_the_lowest():
    cells = case("two-segment").cells
    period = replace(case("two-segment"), cells=cells.select(cells.vot_high <= 0.25))
    assert hotopt.solve_equilibrium(period, [5, 5]).objectives["revenue"] == 0
    assert solve(period, "vehicle_time", "enumerate", toll_min=5).tolls.tolist() == [5, 5]


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_near_optimal_ranges_equal_brute_force(objective):
    period = case("two-segment")
    design = hotopt.solve(
        hotopt.build_model(period, objective, hot_lanes=[1, 2]), "enumerate", keep=0.9
    )
    gains = {
        found: design.sense * (design.today_value - found.objectives[objective])
        for count in (1, 2)
        for found in every_design(period, 0.5, count)
    }
    near = np.array(
        [found.tolls for found, gain in gains.items() if gain >= 0.9 * max(gains.values())]
    )
    assert design.near_optimal.toll_low == near.min(axis=0).tolist()
    assert design.near_optimal.toll_high == near.max(axis=0).tolist()
    closest = np.linalg.norm(design.near_optimal.closest.tolls - period.tolls)
    assert closest == pytest.approx(np.linalg.norm(near - period.tolls, axis=1).min())


def test_with_no_gain_the_range_is_a_tenth_of_a_percent():
    design = solve(replace(case("one-segment"), tolls=[7]), "travel_time", "enumerate")
    near = [
        e.tolls[0]
        for e in every_design(case("one-segment"), 0.5)
        if e.objectives["travel_time"] <= 1.001 * design.value
    ]
    assert (design.near_optimal.toll_low, design.near_optimal.toll_high) == (
        [min(near)],
        [max(near)],
    )


@pytest.mark.parametrize("by", ["band", "trip"])
def test_the_groups_changes_sum_to_the_whole(by):
    design = solve(case("two-segment"), "revenue", "enumerate", hot_lanes=2)
    changes, now, before = (
        design.incidence(by),
        design.equilibrium.objectives,
        design.today.objectives,
    )
    assert changes["cost_change"].sum() == pytest.approx(now["cost"] - before["cost"])
    assert changes["time_change"].sum() == pytest.approx(now["travel_time"] - before["travel_time"])


def test_the_discretization_error_is_the_refined_equilibrium():
    period = case("two-segment")
    design = solve(period, "revenue", "enumerate")
    finer = hotopt.solve_equilibrium(period.refine(design.refined.parts), design.tolls)
    assert design.refined.change == pytest.approx(finer.objectives["revenue"] - design.value)


def test_warnings_fire_only_off_the_observed_ground():
    def at(tolls, hot_lanes):
        model = hotopt.build_model(peak, hot_lanes=hot_lanes)
        for toll, value in zip(model.toll.values(), tolls, strict=True):
            toll.fix(value)
        return codes(hotopt.solve(model, "enumerate"))

    peak = hotopt.load("i880").period(17)
    assert at(peak.tolls, 1) == set()
    assert "toll_not_observed" in at([1, 7, 2, 3, 4], 1)
    assert {"lanes_not_fitted", "flow_not_observed"} <= at([7] * 5, 3)
    assert codes(solve(case("one-segment"), "travel_time")) == {"toll_at_bound"}


def test_tolls_by_occupancy():
    period, choices = case("one-segment"), {"tolls_by_occupancy": True, "hot_lanes": 2}
    listed, found = (solve(period, "revenue", m, **choices) for m in ("enumerate", "mpec"))
    assert shortfall(found, listed) <= 1e-3
    assert found.value > 2 * solve(period, "revenue", hot_lanes=2).value
    again = hotopt.solve_equilibrium(period, found.equilibrium.vehicle_tolls, 2, method="pyomo")
    assert again.objectives["revenue"] == pytest.approx(found.value, rel=1e-4)


def test_a_design_that_fails_is_reported_and_voids_the_proof(monkeypatch):
    original = CompiledGame.solve_many

    def failing(game, tolls, *arguments, **keywords):
        found = original(game, tolls, *arguments, **keywords)
        return replace(found, residual=np.where(tolls[:, 0, 0] == 6.5, 1.0, found.residual))

    monkeypatch.setattr(CompiledGame, "solve_many", failing)
    design = solve(case("two-segment"), "cost", "enumerate")
    assert (design.status, design.bound) == ("local", None)
    assert "15 designs did not converge" in dict(design.warnings)["not_converged"]


def test_a_time_limit_claims_no_optimum():
    design = hotopt.solve(hotopt.build_model(case("peak"), "cost"), "enumerate", time_limit=1e-6)
    assert design.status == "time_limit"
    assert design.equilibria < 15**5


def test_user_classes_are_designed_by_both_methods():
    period = points(merged(case("one-segment")))
    listed, found = (solve(period, "revenue", m, toll_step=1) for m in ("enumerate", "mpec"))
    assert shortfall(found, listed) <= 1e-3
    assert "indifferent_classes" in codes(found)
