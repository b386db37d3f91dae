"""Ranges over the demands that fit almost as well, the report on them, and intervals."""

from dataclasses import replace
from unittest.mock import Mock

import cvxpy as cp
import numpy as np
import pytest
from helpers import case

import hotopt
from hotopt.calibration.bootstrap import interval
from hotopt.calibration.fit import fit_corridor
from hotopt.calibration.qp import Block, Rows, solve_demand, solve_hour
from hotopt.calibration.ranges import NearFits
from hotopt.calibration.settings import Settings
from hotopt.calibration.travelers import traveler_warnings
from hotopt.io.counts import read_occupancy
from hotopt.io.observations import read_observations
from hotopt.report.fit_tables import describe_fit

ONE = case("one-segment")


@pytest.fixture(scope="module")
def data():
    return hotopt.simulate(hotopt.Scenario([ONE]), 40, seed=2)


@pytest.fixture(scope="module")
def fitted(data):
    return hotopt.calibrate(ONE.corridor, *data)


@pytest.mark.parametrize("seed", range(6))
def test_the_furthest_member_is_that_of_the_cone_program(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.random(([6, 40, 90][seed % 3], 5)) @ rng.random((5, 60)) / 5
    rows, figure = Rows(matrix, 900 * rng.random(len(matrix))), rng.normal(size=60)
    center = solve_hour(Block.alone(rows, 1e-3), np.zeros(0)) * (1 + 0.02 * (seed > 2))

    def objective(d):
        return cp.sum_squares((matrix @ d - rows.target) / 100) + 1e-3 * cp.sum_squares(d / 100)

    masses, limit = cp.Variable(60, nonneg=True), objective(center).value + 500 / 100**2
    best = cp.Problem(cp.Maximize(figure @ masses), [objective(masses) <= limit]).solve(cp.CLARABEL)
    near = NearFits.of(rows, 1e-3, center, 500)
    if seed % 2:
        near = NearFits.of(rows, 1.0, center + 50, 1).around(center, 1e-3, 500)
    found = near.furthest(figure, precision=0.5)
    assert best - figure @ center > 20
    assert figure @ found == pytest.approx(best, abs=0.6)
    assert found.min() >= 0
    assert objective(found).value <= limit * (1 + 1e-9)


@pytest.mark.parametrize("start", ["its own", "far off", "off the grid"])
def test_an_earlier_fit_as_a_start_changes_nothing(data, fitted, start, monkeypatch):
    period = fitted.period()
    cells = {
        "its own": period.cells,
        "far off": replace(period.cells, travelers=3 * period.cells.travelers[::-1]),
        "off the grid": ONE.cells,
    }[start]
    seen = read_observations(data[0], ONE.corridor, None, None)
    counts = read_occupancy(data[1], ONE.corridor, None)
    solver = Mock(wraps=solve_demand)
    monkeypatch.setattr("hotopt.calibration.fit.solve_demand", solver)
    again = fit_corridor(
        ONE.corridor, seen, counts, Settings.of(fitted), None, {period.hour: cells}
    )
    starts = [first[first > 0].tolist() for (*_, (first,)), _ in solver.call_args_list]
    assert (cells.travelers.tolist() in starts) == (start != "off the grid")
    found = again.period(period.hour).cells
    assert found.travelers == pytest.approx(period.cells.travelers, abs=0.11)


def test_ranges_show_that_steady_flows_say_nothing_of_revenue():
    steady = {"toll_spread": 0, "toll_trials": 0, "demand_spread": 0}
    traffic, counts = hotopt.simulate(hotopt.Scenario([ONE]), 30, **steady)
    truth = hotopt.solve_equilibrium(ONE)
    blind, told = (
        hotopt.calibrate(ONE.corridor, traffic, table).fit["hours"][0] for table in (None, counts)
    )
    low, high = blind["ranges"]["without_priors"]["revenue"]
    assert low < 0.02 * high
    assert high == pytest.approx(truth.hot_flow @ truth.tolls, rel=0.05)
    low, high = told["ranges"]["with_priors"]["revenue"]
    assert low < truth.objectives["revenue"] < high < 1.5 * low
    for share, (low, high) in zip(told["mix"], told["ranges"]["with_priors"]["mix"], strict=True):
        assert low <= share < high


def test_the_elasticity_and_values_of_time_in_closed_form():
    """Values of time are even on [0, 2], so payers go as 2 − τ/δ, and τ/δ is 1.5 today."""
    corridor = hotopt.Corridor("Simulated", [hotopt.Segment("A")], 2, 1, 1, [1], [1])
    cells = hotopt.Cells([0], [0], [0], [2], [[]], [[]], [4000])
    truth = hotopt.Scenario([hotopt.Period(corridor, 8, [5], [1], [1], [3], cells)])
    traffic = hotopt.simulate(truth, 10, toll_spread=0, toll_trials=0, demand_spread=0, noise=0)[0]
    row = hotopt.calibrate(corridor, traffic, fit="paper", vot_edges=[0, 2]).fit["hours"][0]
    expected = np.log((2 - 1.5 * 1.1) / (2 - 1.5 / 1.1)) / np.log(1.21)
    assert row["elasticity"] == pytest.approx(expected, rel=0.02)
    assert row["vot"] == pytest.approx([0.2, 1, 1.8])
    assert [row["paid_share"], row["vot_tail"]] == pytest.approx([1, 0])


@pytest.mark.parametrize(
    ("change", "codes"),
    [
        ({}, set()),
        ({"paid_share": 0.5}, {"paid_share_jumps"}),
        ({"paid_share": 0.5, "period": 10}, set()),
        ({"mix": [0.3, 0.7]}, {"mix_jumps"}),
        ({"elasticity": -1.1}, {"elasticity_jumps", "elasticity_unusual"}),
        ({"elasticity": None, "paid_share": None}, set()),
        ({"vot": [0, 0.1, 1]}, {"vot_jumps", "vot_unusual"}),
        ({"vot_tail": 0.1}, {"vot_tail"}),
    ],
)
def test_warnings_name_jumps_and_unusual_values(change, codes):
    usual = {"paid_share": 0.3, "mix": [0.5, 0.5], "elasticity": -0.3, "vot": [0, 0.4, 1]}
    usual |= {"vot_tail": 0.01, "period": 9}
    assert set(traveler_warnings([usual | {"period": 8}, usual | change])) == codes


def test_an_interval_reaches_as_far_on_both_sides_as_the_refits_do_on_one():
    assert interval(np.arange(1.0, 40), 30) == (2, 58)


def test_intervals_hold_a_truth_that_is_off_the_grid():
    cells = replace(ONE.cells, vot_low=1.4 * ONE.cells.vot_low, vot_high=1.4 * ONE.cells.vot_high)
    truth = replace(ONE, cells=cells)
    data = hotopt.simulate(hotopt.Scenario([truth]), 60)
    scenario = hotopt.calibrate(truth.corridor, *data)
    found = hotopt.uncertainty(scenario, *data, refits=19, jobs=1)
    today = hotopt.solve_equilibrium(truth, scenario.period().tolls).objectives
    for entry in found.objectives:
        name, optimum = entry.objective, entry.trials[0]
        change = hotopt.solve_equilibrium(truth, optimum.tolls).objectives[name] - today[name]
        assert optimum.gain_low <= (change if name == "revenue" else -change) <= optimum.gain_high
        assert (optimum.gain_low + optimum.gain_high) / 2 == pytest.approx(entry.gain, abs=1e-3)
    assert not found.warnings


def test_refits_that_lack_part_of_the_scenario_say_so(fitted, data):
    period = fitted.period()
    halved = replace(period.cells, toll_share=np.where(period.cells.vot_high > 0.5, 1, 0.5))
    fit = {**fitted.fit, "recorded_revenue": {"observed": 1, "modeled": 1}}
    scenario = hotopt.Scenario([replace(period, cells=halved)], fit=fit)
    found = hotopt.uncertainty(scenario, data[0], refits=2, objectives=["revenue"], jobs=1)
    codes = {notice.code for notice in found.warnings}
    assert codes == {"no_occupancy", "no_revenue", "few_refits", "toll_classes_lost"}


def test_a_report_stored_without_the_newer_keys_still_works(fitted, data):
    def without(keys, stored):
        return {key: value for key, value in stored.items() if key not in keys.split()}

    by_hour = "revenue paid_share mix elasticity vot vot_tail ranges"
    newer = "untagged_toll_share mix_weight neighbor_weight carpool_elasticity payer_elasticity"
    fit = without("vehicle_kinds counted_mix recorded_revenue", fitted.fit)
    fit["settings"] = without(newer, fit["settings"])
    fit["hours"] = [without(by_hour, row) for row in fit["hours"]]
    old = replace(fitted, fit=fit)
    assert (len(describe_fit(fit)[1]), len(describe_fit(fitted.fit)[1])) == (3, 8)
    assert Settings.of(old).mix_weight == 0
    found = hotopt.uncertainty(old, data[0], data[1].assign(untagged=0.5), refits=2, jobs=1)
    plain = hotopt.uncertainty(old, *data, refits=2, jobs=1)
    assert found == plain
