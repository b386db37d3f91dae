import csv
import json
import re
import xml.etree.ElementTree as ET
from dataclasses import replace

import numpy as np
import pytest
from helpers import COARSE_GRID, OBJECTIVES, case, every_design, merged, skip_drawing, tune
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import hotopt
from hotopt.report import plots
from hotopt.report import study as studying
from hotopt.report.findings import Study, findings, quantity
from hotopt.studies.compare import Comparison
from hotopt.studies.pareto import pareto_front

NAMES = ["<b>A&B</b> $5 $6", "=1+1"]


def dominates(one, other, slack=1e-4):
    no_worse = one[0] <= other[0] + slack and one[1] >= other[1] - slack
    return no_worse and (one[0] < other[0] - slack or one[1] > other[1] + slack)


def front(fronts, objective, hot_lanes, method):
    key = objective, hot_lanes, method
    return [
        (p.value, p.revenue) for p in fronts.points if (p.objective, p.hot_lanes, p.method) == key
    ]


def test_lattice_fronts_equal_brute_force(monkeypatch):
    tune(monkeypatch, block_cells=12000)
    period = case("two-segment")
    fronts = hotopt.pareto(period, method="enumerate", hot_lanes=[1, 2])
    for count in (1, 2):
        designs = [found.objectives for found in every_design(period, 0.5, count)]
        for name in ("travel_time", "vehicle_time", "cost"):
            pairs = sorted((design[name], design["revenue"]) for design in designs)
            best = [pair for pair in pairs if not any(dominates(other, pair) for other in pairs)]
            best = [b for a, b in zip([(0, -1), *best], best, strict=False) if b[1] - a[1] > 1e-4]
            assert np.array(front(fronts, name, count, "enumerate")) == pytest.approx(
                np.array(best)
            )


def test_the_mpecs_front_lies_along_the_lattices():
    fronts = hotopt.pareto(merged(case("two-segment")), hot_lanes=2, points=1, starts=6, jobs=1)
    for name in ("travel_time", "vehicle_time", "cost"):
        exact, local = (front(fronts, name, 2, method) for method in ("enumerate", "mpec"))
        assert len(local) >= 3
        assert (local[0][0], local[-1][1]) == pytest.approx((exact[0][0], exact[-1][1]), rel=1e-4)
        assert not any(dominates(one, other) for one in local for other in [*local, *exact])


@given(st.integers(0, 10**6))
def test_undominated_rows(seed):
    rows = np.random.default_rng(seed).integers(0, 30, (150, 3)).astype(float)
    pairs = {tuple(row[:2]) for row in rows}
    best = sorted(pair for pair in pairs if not any(dominates(other, pair) for other in pairs))
    assert list(map(tuple, pareto_front(rows[:, :2], rows[:, 2:])[0])) == best


def test_a_schedule_is_each_hours_optimum_and_names_an_infeasible_hour():
    period = case("one-segment")
    light = replace(
        period, hour=6, cells=replace(period.cells, travelers=period.cells.travelers / 2)
    )
    scenario = hotopt.Scenario([period, light])
    table = hotopt.schedule(scenario).to_frame().set_index(["period", "objective"])
    for hour in scenario.periods:
        designs = [found.objectives for found in every_design(hour, 0.5)]
        today = hotopt.solve_equilibrium(hour).objectives
        for name in OBJECTIVES:
            best = (max if name == "revenue" else min)(design[name] for design in designs)
            assert abs(table["gain"][hour.hour, name]) == pytest.approx(
                abs(best - today[name]), abs=1e-3
            )
    fast = hotopt.schedule(scenario, min_hot_speed=55)
    assert {design.equilibrium.period.hour for design in fast.designs} == {6}
    assert "at 17:00, infeasible" in fast.warnings[0].message


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (12345.6, "min", "12,000 min"),
        (996, "$/h", "$1,000/h"),
        (-0.01234, "$", "-$0.012"),
        (0, "", "0"),
    ],
)
def test_findings_have_two_digits(value, unit, text):
    assert quantity(value, unit) == text


def test_plots_draw_on_the_axes_that_they_are_given():
    game, ax = hotopt.OneSegment.from_period(hotopt.load("basic")), Figure().subplots()
    found = game.solve(2, 0.25)
    assert plots.best_responses(game, found, ax) is ax
    for patch, share in zip(ax.patches, found.shares, strict=True):
        x, y = patch.get_xy().T
        assert abs(x[:-1] @ y[1:] - y[:-1] @ x[1:]) / 2 / 5 == pytest.approx(share)


SMALL = {"quick": True, "hot_lanes": 1, "starts": 2, "jobs": 1}


@pytest.mark.usefixtures("short_search")
def test_a_full_report_keeps_names_as_text(tmp_path):
    period = merged(case("two-segment"))
    corridor = replace(
        period.corridor, name="<script>x</script>", segments=[hotopt.Segment(n, 3) for n in NAMES]
    )
    traffic, occupancy = hotopt.simulate(hotopt.Scenario([replace(period, corridor=corridor)]), 30)
    scenario = hotopt.calibrate(corridor, traffic, occupancy, holdout=5, **COARSE_GRID)
    out = tmp_path / "study"
    page = hotopt.study(
        scenario, out, traffic=traffic, occupancy=occupancy, seed=7, **SMALL
    ).read_text(encoding="utf-8")
    assert not re.search(
        r"<b>|<script|https?://|missing|Not available", re.sub('base64,[^"]*', "", page)
    )
    assert "&lt;b&gt;A&amp;B&lt;/b&gt; $5 $6" in page
    assert re.search(r"seed</td><td[^>]*>7<", page)
    assert all((out / link).is_file() for link in re.findall(r'<a href="([^"#]+)"', page))
    headings = re.findall('<h2 id="(.*)">(.*)</h2>', page)
    assert [title for _, title in headings[:2]] == ["Findings", "The day&#39;s tolls"]
    assert re.findall('<a href="#(.*?)">(.*?)</a>', page) == headings
    assert page.count("The 90% interval of the hour&#39;s gain") == len(OBJECTIVES)
    assert "MPEC, solver alone" in page
    for objective in OBJECTIVES:
        with (out / "tables" / f"schedule_{objective}.csv").open(encoding="utf-8") as file:
            (row,) = csv.DictReader(file)
        panel = page.split(f"<h3>Best for {objective.replace('_', ' ')}</h3>")[1]
        shown = re.findall(r"rgba[^>]*>([\d.]+)<", panel)[:2]
        assert shown == [f"{float(row[f'toll:{name}']):.2f}" for name in NAMES]
    assert set(NAMES) <= set(ET.parse(out / "figures" / "hourly_tolls.svg").getroot().itertext())
    cells = [
        cell
        for file in out.glob("tables/*.csv")
        for row in csv.reader(file.read_text("utf-8").splitlines())
        for cell in row
    ]
    assert "'=1+1" in cells
    assert not [cell for cell in cells if cell.startswith(("=", "@"))]


def test_the_revenue_headline_says_what_it_rests_on():
    scenario = hotopt.load("i880")
    peak = scenario.period(17)
    best = hotopt.solve(hotopt.build_model(peak, "revenue", toll_step=3.5), "enumerate", jobs=1)
    frames = {"designs": Comparison([best], []).to_frame()}
    assumption, headline, *_ = findings(Study(scenario, peak, 1, frames, None, {"keep": 0.95}))
    assert "lose 3.5% of the paying drivers" in assumption
    assert f"earn a further {quantity(best.gain, '$')}" in headline.text
    cap, untagged = headline.grounds
    assert "at their cap of $7.00" in cap
    assert re.match(r"3\d% of .* no transponder, and are assumed never to pay", untagged)


@pytest.mark.parametrize(("step", "is_coarse"), [(3.5, True), (0.5, False)])
def test_a_headline_says_when_the_step_hides_the_gain(step, is_coarse):
    scenario = hotopt.Scenario([replace(hotopt.load("basic").period(), tolls=[0.5])])
    listed, free = (
        hotopt.solve(hotopt.build_model(scenario, "revenue", toll_step=size), method, jobs=1)
        for size, method in ((step, "enumerate"), (0, "mpec"))
    )
    frames = {"designs": Comparison([listed, free], []).to_frame()}
    record = {"keep": 0.95, "toll_step": step}
    _, headline, *_ = findings(Study(scenario, scenario.period(), 1, frames, None, record))
    said = f"would be {quantity(free.gain, '$')}, at ${free.tolls[0]:.2f} on Highway"
    assert any(said in ground for ground in headline.grounds) == is_coarse


@pytest.mark.usefixtures("short_search")
def test_an_interrupted_study_resumes_and_says_what_it_lacks(tmp_path, monkeypatch):
    def interrupt(*arguments, **keywords):
        raise KeyboardInterrupt

    skip_drawing(monkeypatch)
    scenario, out = hotopt.load("basic"), tmp_path / "study"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(studying, "schedule", interrupt)
        hotopt.study(scenario, out, **SMALL)
    assert [path.name for path in tmp_path.iterdir()] == ["study"]  # its parent may be read-only
    stored = [json.loads(file.read_text()) for file in out.glob(".hotopt-resume/*.json")]
    assert len(stored) == 2
    monkeypatch.setattr(studying, "compare", interrupt)
    with pytest.raises(KeyboardInterrupt):  # other options are another study
        hotopt.study(scenario, out, toll_max=6, **SMALL)
    page = hotopt.study(scenario, out, **SMALL).read_text(encoding="utf-8")
    assert "need --traffic and --occupancy" in page
    assert "The exact theory" in page
    assert {path.name for path in out.iterdir()} == {"report.html", "tables", "figures"}
    with pytest.raises(hotopt.InputError, match="`overwrite`"):
        hotopt.study(scenario, out)
