from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from helpers import COARSE_GRID, I880_FILES, case, needs_i880_files

import hotopt
from hotopt.calibration.lane_times import describe_lane_times, fit_lane_times
from hotopt.calibration.qp import Block, solve_demand
from hotopt.calibration.response import Responder
from hotopt.io.observations import long_table, read_observations
from hotopt.io.reading import Reading

TRUTH = case("two-segment")
CORRIDOR = TRUTH.corridor


@pytest.fixture(scope="module")
def simulated():
    return hotopt.simulate(hotopt.Scenario([TRUTH]), seed=1)


def travelers(scenario):
    return np.concatenate([period.cells.travelers for period in scenario.periods])


def test_added_columns_reach_the_optimum_of_the_whole_qp():
    rng = np.random.default_rng(0)
    blocks = [
        Block(rng.random((rows, 150)), 900 * rng.random(rows), rng.normal(size=(6, 150)), 1e-3)
        for rows in (30, 400)
    ]
    offset, whole = rng.normal(size=6) * 100, [cp.Variable(150, nonneg=True) for _ in blocks]
    pairs = list(zip(blocks, whole, strict=True))
    objective = cp.sum_squares(offset + sum(b.coupling @ d for b, d in pairs))
    objective += sum(
        cp.sum_squares(b.matrix @ d - b.target) + b.ridge * cp.sum_squares(d) for b, d in pairs
    )
    cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)
    for found, reference in zip(
        solve_demand([b.compressed() for b in blocks], offset), whole, strict=True
    ):
        assert found == pytest.approx(reference.value, abs=1e-2)


def test_responses_at_an_equilibrium_give_its_flows():
    found = hotopt.solve_equilibrium(TRUTH, [1, 3])
    flows = Responder(CORRIDOR, TRUTH.cells)(found.time_saved[None], found.tolls[None]).flows[0]
    assert flows @ TRUTH.cells.travelers == pytest.approx([*found.ordinary_flow, *found.hot_flow])


def test_lane_time_fits():
    period = replace(TRUTH, hot_delay=TRUTH.ordinary_delay)
    seen = read_observations(hotopt.simulate(hotopt.Scenario([period]), 40, noise=0)[0], CORRIDOR)
    pooled, anchored = (fit_lane_times(seen, CORRIDOR, method) for method in ("pooled", "anchored"))
    assert pooled.free_flow == pytest.approx(period.free_flow_minutes, rel=1e-3)
    assert anchored.free_flow == pytest.approx(period.free_flow_minutes, rel=1e-3)
    assert pooled.delay[17][0] == pytest.approx(period.ordinary_delay, rel=1e-3)
    assert anchored.delay[17][1] == pytest.approx(period.hot_delay, rel=1e-2)
    steady = replace(seen, toll=np.ones_like(seen.toll))  # then the mean day is what must match
    times = fit_lane_times(steady, CORRIDOR, "anchored")
    at_mean = times.free_flow + times.delay[17][1] * (seen.hot_flow.mean(axis=0) / 1000) ** 4
    assert at_mean == pytest.approx(seen.hot_minutes.mean(axis=0))
    jammed = replace(seen, hot_minutes=1e4 / seen.hot_flow)
    bends = [
        describe_lane_times(pooled, data, CORRIDOR)[0]["backward_hours"] for data in (seen, jammed)
    ]
    assert bends == [[], [17]]


@pytest.mark.parametrize("name", ["one-segment", "two-segment"])
def test_a_simulated_truth_is_recovered(name):
    truth = case(name)
    scenario = hotopt.calibrate(truth.corridor, *hotopt.simulate(hotopt.Scenario([truth])))
    assert "simulated" in scenario.source
    for tolls in np.random.default_rng(0).uniform(0.75, 7, (20, len(truth.tolls))):
        real, fitted = (hotopt.solve_equilibrium(period, tolls) for period in (truth, scenario))
        assert fitted.ordinary_flow == pytest.approx(real.ordinary_flow, rel=0.03)
        assert fitted.hot_flow == pytest.approx(real.hot_flow, rel=0.03)
    best, ours = (
        hotopt.solve(hotopt.build_model(p, "revenue"), "enumerate") for p in (truth, scenario)
    )
    assert hotopt.solve_equilibrium(truth, ours.tolls).objectives["revenue"] >= 0.95 * best.value


def test_revenue_is_recovered_where_segments_interact():
    truth = hotopt.load("i880-v1").period(17)
    fitted = hotopt.calibrate(truth.corridor, *hotopt.simulate(hotopt.Scenario([truth]), seed=4))
    best, ours = (hotopt.solve(hotopt.build_model(p, "revenue"), starts=1) for p in (truth, fitted))
    assert hotopt.solve_equilibrium(truth, ours.tolls).objectives["revenue"] >= 0.95 * best.value


def test_held_out_flows_are_never_used(simulated):
    traffic, occupancy = simulated
    held_out = traffic["date"].isin(traffic["date"].unique()[4::5])
    spoiled = traffic.assign(hot_flow=traffic["hot_flow"] + 1e5 * held_out)
    clean, other = (
        hotopt.calibrate(CORRIDOR, table, occupancy, holdout=5) for table in (traffic, spoiled)
    )
    assert np.array_equal(travelers(clean), travelers(other))
    assert other.fit["holdout_rmse"]["ordinary"] == clean.fit["holdout_rmse"]["ordinary"]
    assert other.fit["holdout_rmse"]["hot"] == pytest.approx(1e5, rel=1e-3)
    means = traffic[~held_out].groupby("segment")["hot_flow"].mean()
    errors = traffic["hot_flow"][held_out] - traffic["segment"][held_out].map(means)
    assert clean.fit["baseline_rmse"]["hot"] == pytest.approx(np.sqrt(np.mean(errors**2)))


def test_the_priors_pull_the_fit(simulated):
    cells = (
        hotopt.calibrate(CORRIDOR, *simulated, vot_prior=(0.5, 0.6), prior_weight=1000)
        .period()
        .cells
    )
    assert cells.travelers[cells.vot_high <= 0.5].sum() / cells.travelers.sum() == pytest.approx(
        0.5, abs=0.02
    )
    trips = pd.DataFrame(
        {"Hour": [17], "Origin": "Whipple", "Destination": "Hesperian", "Demand": 500}
    )
    period = hotopt.calibrate(CORRIDOR, *simulated, trip_prior=trips, prior_weight=1000).period()
    vehicles = period.cells.travelers * (
        hotopt.solve_equilibrium(period).occupancy_share @ [1, 1 / 2, 1 / 3]
    )
    assert vehicles[period.cells.entry < period.cells.exit].sum() == pytest.approx(500, rel=0.1)


def test_the_papers_plain_form_on_an_even_grid(simulated):
    grid = {"vot_edges": range(5), "carpool_edges": [0, 4, 8]}
    scenario = hotopt.calibrate(CORRIDOR, *simulated, fit="paper", lane_times="pooled", **grid)
    assert (scenario.fit["grid_cells"], scenario.fit["trust"]) == (3 * 4 * 4, 1)
    assert set(scenario.period().cells.vot_high) <= {1, 2, 3, 4}


@pytest.mark.usefixtures("short_search")
def test_the_bootstrap_is_seeded_and_its_robust_designs_lead():
    truth = case("one-segment")
    simulated = hotopt.simulate(hotopt.Scenario([truth]), 30, seed=1)
    scenario = hotopt.calibrate(truth.corridor, *simulated, **COARSE_GRID)
    one, two = (
        hotopt.uncertainty(scenario, *simulated, refits=3, seed=3, jobs=jobs) for jobs in (1, 2)
    )
    assert one == two
    for entry in one.objectives:
        optimum, best_mean, best_worst = entry.trials
        assert best_mean.gain_mean >= max(optimum.gain_mean, best_worst.gain_mean) - 1e-3
        assert best_worst.gain_worst >= max(optimum.gain_worst, best_mean.gain_worst) - 1e-3
        assert optimum.beats_today == np.mean(np.array(optimum.gains) > 1e-3)
        assert optimum.gain_low < optimum.gain_high
    local = hotopt.uncertainty(
        scenario,
        *simulated,
        refits=3,
        seed=3,
        objectives=["revenue"],
        method="mpec",
        starts=4,
        jobs=1,
    )
    assert local.objectives[0].trials[1].gain_mean <= one.objectives[2].trials[1].gain_mean + 1e-3


def test_the_bundled_scenario_reproduces_every_hours_means():
    i880 = hotopt.load("i880")
    assert i880.hours == tuple(range(5, 20))
    for period in i880.periods:
        found, seen = hotopt.solve_equilibrium(period), period.observed
        assert found.ordinary_flow == pytest.approx(seen.ordinary_flow.mean, rel=0.05)
        assert found.hot_flow == pytest.approx(seen.hot_flow.mean, rel=0.05)
        saved = seen.corridor_ordinary_minutes.mean - seen.corridor_hot_minutes.mean
        assert found.time_saved.sum() == pytest.approx(saved[0], rel=0.1)


@needs_i880_files
def test_the_bundled_summaries_are_those_of_the_real_file():
    days = pd.read_csv(I880_FILES / "df_wide.csv")
    for period in hotopt.load("i880").periods:
        hot = days[days["Hour"] == period.hour].filter(like="HOV Flow")
        assert period.observed.hot_flow.mean == pytest.approx(hot.mean().to_numpy())


@needs_i880_files
def test_the_real_fit_beats_each_hours_mean():
    files = I880_FILES / "df_wide.csv", I880_FILES / "pop_fraction.csv"
    hours = Reading(hours=[9, 17])
    fit = hotopt.calibrate(hotopt.load("i880").corridor, *files, holdout=5, reading=hours).fit
    for lane, error in fit["holdout_rmse"].items():
        assert error < fit["baseline_rmse"][lane]
    assert np.ptp([row["paid_share"] for row in fit["hours"]]) < 0.03
    assert {row["reliance"] for row in fit["hours"]} == {1}


@needs_i880_files
def test_the_real_data_long_wide_and_in_a_workbook_give_one_scenario(tmp_path):
    corridor, wide, peak = (
        hotopt.load("i880").corridor,
        I880_FILES / "df_wide.csv",
        Reading(hours=[17]),
    )
    long = long_table(read_observations(wide, corridor, reading=peak), corridor)
    long.to_csv(tmp_path / "long.csv")
    long.to_excel(tmp_path / "long.xlsx")
    sources = wide, tmp_path / "long.csv", tmp_path / "long.xlsx"
    first, *others = (
        travelers(hotopt.calibrate(corridor, source, reading=peak, carpool_edges=[0, 8]))
        for source in sources
    )
    for other in others:
        assert np.array_equal(first, other)
