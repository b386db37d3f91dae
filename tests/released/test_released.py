"""The interface and the files of each release. The scenarios are fitted to simulated days."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from released import interface

import hotopt

HERE = Path(__file__).parent
RELEASES = {
    release: json.loads((HERE / release / "interface.json").read_text())
    for release in ("a90a8b1", "9e1ef4b")
}
LISTED = [
    (release, kind) for release in RELEASES for kind in RELEASES[release] if kind != "callables"
]
# What the `**settings` of a90a8b1 stood for.
SETTINGS = {
    *("toll_min", "toll_max", "toll_step", "hot_lanes", "tolls_by_occupancy"),
    *("min_hot_speed", "min_revenue", "solver", "solver_options", "log", "time_limit"),
    *("seed", "starts", "keep", "jobs", "scheduler"),
}
each_release = pytest.mark.parametrize("release", RELEASES)


def rows(file):
    with file.open(newline="") as lines:
        return list(csv.DictReader(lines))


@pytest.mark.parametrize(("release", "kind"), LISTED)
@pytest.mark.usefixtures("short_search")
def test_no_released_name_is_lost(release, kind):
    assert sorted(set(RELEASES[release][kind]) - set(interface.LISTS[kind]())) == []


@each_release
def test_every_released_name_is_still_exported(release):
    names = (name.partition(":") for name in RELEASES[release]["callables"])
    exported = {name for path, _, name in names if path == "hotopt" and "." not in name}
    assert sorted(exported - set(hotopt.__all__)) == []


@each_release
def test_every_released_call_still_binds_alike(release):
    for name, text in RELEASES[release]["callables"].items():
        then = json.loads(text)
        present = interface.signature(name)
        positional = [p[:2] for p in then if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert [p[:2] for p in present[: len(positional)]] == positional, name
        defaults = {p[0]: p[2] for p in present if not p[1].startswith("VAR_")}
        for parameter, kind, default in then:
            if kind == "VAR_KEYWORD":
                assert defaults.keys() >= SETTINGS, name
            elif kind == "VAR_POSITIONAL":
                assert kind in [p[1] for p in present], name
            else:
                assert parameter in defaults, (name, parameter)
                assert defaults.pop(parameter) == default or default is None, (name, parameter)
        assert None not in defaults.values(), f"{name} has a new required argument"


@each_release
def test_a_released_scenario_opens_whole(release, tmp_path, caplog):
    folder = HERE / release / "scenario"
    scenario = hotopt.load(folder)
    assert caplog.messages == []  # a column or a row that is left out would be reported
    assert "simulated" in scenario.source
    assert scenario.fit == json.loads((folder / "fit.json").read_text())
    shares = np.concatenate([period.cells.toll_share for period in scenario.periods])
    assert shares.tolist() == [float(r.get("toll_share", 1)) for r in rows(folder / "demand.csv")]
    flows = np.concatenate([period.observed.hot_flow.mean for period in scenario.periods])
    observed = rows(folder / "observed.csv")
    assert flows.tolist() == [float(r["mean"]) for r in observed if r["measure"] == "hot_flow"]
    hotopt.save(scenario, tmp_path / "again")
    for file in folder.iterdir():
        assert (tmp_path / "again" / file.name).read_text() == file.read_text()


@each_release
def test_a_released_scenario_solves_alike(release):
    then = json.loads((HERE / release / "equilibrium.json").read_text())
    found = hotopt.solve_equilibrium(hotopt.load(HERE / release / "scenario"))
    assert found.objectives == pytest.approx(then["objectives"], rel=1e-9)
    for name in ("ordinary_flow", "hot_flow", "ordinary_minutes", "hot_minutes"):
        assert getattr(found, name) == pytest.approx(then[name], rel=1e-7), name


def test_the_settings_of_a_format_2_fit_serve_to_fit_again():
    scenario = hotopt.load(interface.THREE_HOURS)
    data = hotopt.simulate(scenario, 12)
    found = hotopt.uncertainty(scenario, *data, refits=2, objectives=["revenue"], **interface.QUICK)
    table = found.to_frame()
    assert len(table) > 0
    assert (table.gain_low <= table.gain_high).all()
