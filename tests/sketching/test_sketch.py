"""All the corridors here are invented."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from helpers import CASES, run_here, skip_drawing
from scipy.special import ndtr

import hotopt

CORRIDOR, TRIPS = CASES / "sketch" / "corridor.toml", CASES / "sketch" / "trips.csv"


def edited(old="", new=""):
    text = CORRIDOR.read_text()
    assert old in text
    return tomllib.loads(text.replace(old, new, 1))


def vehicles(found):
    """By occupancy, counting each trip once."""
    return found.period.cells.travelers @ found.occupancy_share / found.period.corridor.occupancies


@pytest.fixture(scope="module")
def example():
    return hotopt.sketch(CORRIDOR, TRIPS).period()


def test_the_command_gives_back_the_planners_numbers_in_pyomo_too(tmp_path):
    result = run_here("sketch", CORRIDOR, "--trips", TRIPS, "--out", tmp_path)
    found = hotopt.solve_equilibrium(hotopt.load(tmp_path).period(17), method="pyomo")
    assert found.ordinary_flow + found.hot_flow == pytest.approx([7600, 6000, 7700], rel=1e-4)
    assert vehicles(found) / 12400 == pytest.approx([0.85, 0.11, 0.04], abs=1e-4)
    load = found.ordinary_flow / [3 * 2000, 2 * 1900, 3 * 2000]
    assert found.ordinary_speed == pytest.approx([65, 55, 65] / (1 + 0.15 * load**4))
    assert f"{found.ordinary_speed[1]:.1f}  {found.hot_speed[1]:.1f}" in result.stdout
    kept = json.loads((tmp_path / "fit.json").read_text())["sketch"]["defaults"]
    assert [row["key"] for row in kept] == ["bpr_alpha", "bpr_power", "hot_bonus", "never_share"]
    assert all(row[part] in result.stdout for row in kept for part in ("key", "unit", "source"))


def test_the_captives_are_those_who_carpool_at_zero_tolls(example):
    free = hotopt.solve_equilibrium(example, [0, 0, 0])
    assert vehicles(free)[1:] @ [2, 3] == pytest.approx(0.7 * 12400 * (0.22 + 0.12))


def test_values_of_time_are_the_planners_lognormal(example):
    cells = example.cells
    weights = cells.travelers / cells.travelers.sum()
    for dollars in (10, 22, 40, 60, 120):
        below = np.clip((dollars / 60 - cells.vot_low) / (cells.vot_high - cells.vot_low), 0, 1)
        assert weights @ below == pytest.approx(ndtr(np.log(dollars / 22) / 0.8), abs=0.025)
    mean = 60 * weights @ (cells.vot_low + cells.vot_high) / 2
    assert mean == pytest.approx(22 * np.exp(0.32))


@pytest.mark.parametrize("seed", range(12))
def test_other_corridors_give_their_numbers_back(seed):
    rng = np.random.default_rng(seed)
    count, sizes = 1 + seed % 5, 1 + seed % 4
    shares = rng.dirichlet([20, 3, 1, 1][:sizes])
    segments = [
        {"name": f"S{e}", "km": rng.uniform(1, 9), "lanes": rng.integers(3, 6)}
        | {"toll": {7: rng.choice([0, 0.5, 4]), 8: 1}, "hot_bonus": rng.choice([0, 0, 1])}
        for e in range(count)
    ]
    people = {"occupancy_shares": shares, "never_share": rng.choice([0, 0.5, 1])}
    entry, exit_ = np.triu_indices(count)
    trips = pd.DataFrame({"entry": entry + 1, "exit": exit_ + 1})
    hours = {
        hour: trips.assign(hour=hour, vehicles=rng.uniform(0, 7000 / count**1.4, len(trips)))
        for hour in (7, 8)
    }
    keys = {"segments": segments, "travelers": people, "hot_lanes": 1 + seed % 2}
    scenario = hotopt.sketch(keys, pd.concat(hours.values()))
    for hour, table in hours.items():
        found = hotopt.solve_equilibrium(scenario.period(hour))
        flows = [table["vehicles"][(entry <= e) & (e <= exit_)].sum() for e in range(count)]
        assert found.ordinary_flow + found.hot_flow == pytest.approx(flows, rel=1e-4)
        assert vehicles(found) / table["vehicles"].sum() == pytest.approx(shares, abs=1e-4)
        assert found.tolls.tolist() == [segment["toll"][hour] for segment in segments]


def test_only_the_segments_and_the_trips_are_required():
    trips = pd.DataFrame({"entry": ["A"], "exit": "A", "vehicles": 7000})
    scenario = hotopt.sketch({"segments": [{"name": "A", "km": 16.09344}]}, trips)
    defaults = {row["key"]: row["value"] for row in scenario.fit["sketch"]["defaults"]}
    assert (len(defaults), defaults["toll"], defaults["captive_share"]) == (15, 0, 1)
    period = scenario.period(17)
    assert period.free_flow_minutes == pytest.approx([60 * 10 / defaults["free_flow_mph"]])
    today, tolled = (hotopt.solve_equilibrium(period, [toll]) for toll in (0, 3))
    assert vehicles(tolled)[0] < vehicles(today)[0] == pytest.approx(0.85 * 7000)


def test_kilometers_and_a_corridor_object(example):
    metric = hotopt.sketch(edited("free_flow_mph = 65", "free_flow_kmh = 104.60736"), TRIPS)
    assert metric.period().hot_delay == pytest.approx(example.hot_delay)
    assert hotopt.sketch(example.corridor, TRIPS).corridor == example.corridor


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("capacity = 2000", "capasity = 2000", "'capasity' .*nearest known one is 'capacity'"),
        ("miles = 2", "mile = 2", r"'mile' in \[\[segments\]\] 'Bridge' .* is 'miles'"),
        ("[travelers]", "", r"'captive_share' \(it belongs under \[travelers\]"),
        ("[travelers]", "[travelers]\nlanes = 3", "it belongs at the top of the file"),
        ("0.85, 0.11", "0.8, 0.11", "add to 0.95, and must add to 1"),
        ("0.85, 0.11, 0.04", "85, 11, 4", "write 85% as 0.85"),
        ("0.85, 0.11, 0.04", "0.85, 0.15", "a share for each of the occupancies"),
        ("time = 22", "time = 0.37", "dollars an hour, not dollars a minute"),
        ("spread = 0.8", "spread = 12", "the standard deviation of the logarithm"),
        ("capacity = 2000", "capacity = 8000", "on one lane"),
        ("capacity = 2000", "capacity = nan", "not nan"),
        ("capacity = 2000", "capacity = 700", "South has 2.8 times the vehicles"),
        ("toll = 0.75", "toll = 75", "segment 'South': toll .* not cents"),
        ("toll = 1", "toll = {8 = 1}", "'Bridge' has no toll for 17:00"),
        ("hot_lanes = 1", "hot_lanes = 3", "the 3 lanes of Bridge"),
        ("miles = 2", "", "'Bridge' needs its length"),
        ("1, 0.5, 0]", "1, 2.5, 0]", "each pay more than a lone driver"),
        ("0.85, 0.11, 0.04", "0.4, 0.2, 0.4", "no travelers could give a captive_share of 0.7"),
    ],
)
def test_a_slip_is_named(old, new, message):
    with pytest.raises(hotopt.InputError, match=message):
        hotopt.sketch(edited(old, new), TRIPS)


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("captive_share = 0.7", "captive_share = 0.3", "a higher captive_share is more believable"),
        ("toll = 0.5", "toll = 20", "no lone driver pays today's toll on North"),
        ("capacity = 1900", "capacity = 1500", "Bridge has 1.3 times the vehicles"),
    ],
)
def test_doubtful_numbers_get_a_warning(old, new, warning):
    assert warning in " ".join(hotopt.sketch(edited(old, new), TRIPS).fit["sketch"]["warnings"])


@pytest.mark.usefixtures("short_search")
def test_the_report_says_that_it_is_a_sketch(tmp_path, monkeypatch):
    skip_drawing(monkeypatch)
    keys = {"lanes": 2, "occupancies": [1], "segments": [{"name": "<b>", "miles": 5, "toll": 1}]}
    scenario = hotopt.sketch(keys, pd.DataFrame({"from": [1], "to": 1, "vehicles": 3600}))
    page = hotopt.study(scenario, tmp_path, quick=True, toll_max=1, starts=1, jobs=1).read_text()
    assert "This is a sketch." in page and "our assumption" in page
    assert "<b>" not in page and "hotopt calibrate" not in page
    today = pd.read_csv(tmp_path / "tables" / "sketch_today.csv")
    assert today["vehicles"].tolist() == pytest.approx([3600])
