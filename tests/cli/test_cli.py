import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import CASES, ROOT, merged, refusal, run, run_here, run_json, skip_drawing

import hotopt

ONE, TWO = CASES / "one-segment", CASES / "two-segment"
EQUILIBRIUM = {
    "hot_lanes",
    "tolls",
    "time_saved",
    "ordinary_flow",
    "hot_flow",
    "vehicle_tolls",
    "objectives",
    "residual",
}
DESIGN = {
    "objective",
    "value",
    "status",
    "method",
    "solver",
    "seconds",
    "warnings",
    "model_value",
    "bound",
}


def test_help_loads_nothing_heavy():
    code = "import sys, hotopt.cli.main; print({'numpy', 'pyomo', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
    assert "compare" in run("--help").stdout


def test_every_offered_name_exists():
    assert all(getattr(hotopt, name).__name__ == name for name in hotopt.__all__)


@pytest.mark.usefixtures("short_search")
def test_compare_on_i880_fits_a_terminal(tmp_path):
    hotopt.save(hotopt.Scenario([merged(hotopt.load("i880").period())]), tmp_path / "i880")
    (tmp_path / "one_toll.py").write_text(
        "def customize(model):\n    for toll in [*model.toll.values()][1:]:\n        toll.fix(7)\n"
    )
    options = "--toll-step", 3.5, "--hot-lanes", 3, "--starts", 1, "--jobs", 1
    result = run_here("compare", tmp_path / "i880", "--model", tmp_path / "one_toll.py", *options)
    assert result.returncode == 0, result.stderr
    assert max(map(len, result.stdout.splitlines())) <= 100
    for name in ("  today", "  enumeration", "MPEC, lattice", "MPEC, continuous"):
        assert result.stdout.count(name) == 4


def test_the_promised_json_keys():
    found = run_json(
        "equilibrium", TWO, "--tolls", "1,2/0.5,3/0,0.25", "--hot-lanes", 2, run=run_here
    )
    assert found.keys() >= EQUILIBRIUM
    assert (found["tolls"], found["vehicle_tolls"][2]) == ([1, 2], [0, 0.25])
    design = run_json("design", "basic", "--objective", "revenue", "--method", "milp", run=run_here)
    assert design.keys() >= EQUILIBRIUM | DESIGN
    regime = run_json("regime", "basic", "--tolls", 1, run=run_here)
    assert (regime["regime"], sum(regime["shares"].values())) == ("B", pytest.approx(1))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["equilibrium", "--tolls", "1,2"], "expected 5"),
        (["equilibrium", ONE, "--tolls=-1"], "negative"),
        (["equilibrium", ONE, "--tolls", "nan"], "not finite"),
        (["equilibrium", ONE, "--tolls", "x"], "--tolls: expected numbers"),
        (["equilibrium", "--period", 3], "no period 3"),
        (["equilibrium", "--hot-lanes", 4], "1 to 3"),
        (["equilibrium", "nowhere"], "no such folder"),
        (["equilibrium", "--bogus"], "--bogus"),
        (["design", "--toll-max", "inf"], "--toll-max"),
        (["compare", "--toll-step", 0.01], "169,273,934,903,501 designs"),
        (["regime", "i880"], "one segment"),
        (["export", ONE, "--method", "mpec", "--out", "never.lp"], "untransformed"),
    ],
)
def test_bad_input_gets_one_line(arguments, cause):
    assert cause in refusal(*arguments, run=run_here)


def test_an_impossible_policy_exits_with_3():
    result = run_here("design", ONE, "--method", "enumerate", "--min-revenue", 1e4, "--json")
    assert (result.returncode, json.loads(result.stdout)["status"]) == (3, "infeasible")
    assert "revenue_floor" in result.stderr
    assert "869.65" in result.stderr


def test_a_model_file_may_print_and_its_errors_show_its_own_line(tmp_path):
    file = tmp_path / "mine.py"
    file.write_text(
        "def customize(model):\n    print('hello')\n    model.toll['Hesperian'].setub(2)\n"
    )
    assert run_json("design", ONE, "--model", file, "--method", "enumerate")["tolls"] == [2]
    file.write_text("def customize(model):\n    model.toll['Nowhere'].fix(1)\n")
    assert "mine.py, line 2: `model.toll['Nowhere'].fix(1)`: KeyError" in refusal(
        "design", ONE, "--model", file, run=run_here
    )


def test_slow_enumeration_says_how_long_it_will_take():
    result = run_here(
        "design",
        ONE,
        "--method",
        "enumerate",
        "--model",
        ROOT / "models" / "conical_lane_times.py",
        "--jobs",
        1,
    )
    assert "its own equations solved for each of 15 designs: about" in result.stderr
    assert "own residuals" in result.stdout


def test_from_simulation_to_intervals(tmp_path):
    files, out = (
        run_json("simulate", ONE, "--days", 30, "--out", tmp_path / "data", run=run_here),
        tmp_path / "fit",
    )
    data = "--traffic", files["traffic"], "--occupancy", files["occupancy"]
    text = run_here(
        "calibrate", files["corridor"], *data, "--holdout", 5, "--weekdays", "mon-thu", "--out", out
    ).stdout
    assert "20 days fitted and 4 held out" in text
    assert "--overwrite" in refusal(
        "calibrate", files["corridor"], *data, "--out", out, run=run_here
    )
    result = run_here(
        "uncertainty", out, *data, "--refits", 3, "--jobs", 1, "--plot", tmp_path / "gains.png"
    )
    assert result.stdout.count("best worst case") == 4
    assert (tmp_path / "gains.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "shown"),
    [
        (["pareto", TWO, "--method", "enumerate"], "995.6"),
        (["schedule", TWO, "--objective", "revenue"], "0.50  7.00"),
        (["statics", "--over", "both", "--points", 5], "A-2"),
        (["regime", "--capacity-share", 0.7, "--tolls", 6], "A-2"),
    ],
)
def test_commands_with_tables_and_plots(arguments, shown, tmp_path):
    result = run_here(*arguments, "--csv", tmp_path / "t.csv", "--plot", tmp_path / "p.pdf")
    assert shown in result.stdout, result.stderr
    assert len((tmp_path / "t.csv").read_text().splitlines()) > 1
    assert (tmp_path / "p.pdf").read_bytes().startswith(b"%PDF")


def test_uniqueness_claims_no_proof():
    assert "not proof" in " ".join(run_here("uniqueness", TWO, "--starts", 20).stdout.split())


@pytest.mark.usefixtures("short_search")
def test_the_study_command_hands_on_its_options_and_its_model_file(tmp_path, monkeypatch):
    skip_drawing(monkeypatch)
    file = tmp_path / "cap.py"
    file.write_text("def customize(model):\n    model.toll['Highway'].setub(1)\n")
    options = "--quick", "--hot-lanes", 1, "--starts", 1, "--jobs", 1, "--model", file
    found = run_json("study", "basic", "--out", tmp_path / "study", *options, run=run_here)
    assert "Findings" in Path(found["report"]).read_text(encoding="utf-8")
    with (tmp_path / "study" / "tables" / "schedule_revenue.csv").open(encoding="utf-8") as table:
        (row,) = csv.DictReader(table)
    assert float(row["toll:Highway"]) == 1
    assert float(row["value"]) == pytest.approx(1344.70, abs=0.005)
    assert "--overwrite" in refusal("study", "basic", "--out", tmp_path / "study", run=run_here)
