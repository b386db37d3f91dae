import json
from dataclasses import replace

import pandas as pd
import pyomo.environ as pyo
import pytest
from helpers import case, run_here

import hotopt
from hotopt import sweep
from hotopt.report.figures import sensitivity
from hotopt.report.terminal.studies import sweep_text

BASIC = hotopt.load("basic").period()
QUICK = {"objective": "revenue", "solver": "bundled", "jobs": 1}


def best(period):
    return hotopt.solve(hotopt.build_model(period, "revenue"), "enumerate", jobs=1).value


def grown(factor):
    return replace(BASIC, cells=replace(BASIC.cells, travelers=factor * BASIC.cells.travelers))


def floor(model):
    model.least = pyo.Param(initialize=0, mutable=True, within=pyo.NonNegativeReals)
    model.frozen, model.unset = pyo.Param(initialize=1), pyo.Param(mutable=True, within=pyo.Reals)
    model.floor = pyo.Constraint(expr=sum(model.toll.values()) >= model.least)


def test_demand_is_scaled_from_its_first_value_each_time():
    result = sweep(BASIC, "travelers", scale=[1.2, 0.8], **QUICK)
    table = result.to_frame()
    assert table["method"].tolist() == ["enumerate", "mpec"] * 2
    assert table["value"].tolist() == pytest.approx([best(grown(f)) for f in (1.2, 1.2, 0.8, 0.8)])
    assert table["gap_percent"].abs().max() < 1e-6
    assert "factor on travelers" in result._repr_html_()


@pytest.mark.parametrize(
    ("param", "changed"),
    [
        (
            "toll_factor",
            lambda p: replace(p, corridor=replace(p.corridor, toll_factors=(1, 0.3, 0.3))),
        ),
        ("hot_delay[Whipple]", lambda p: replace(p, hot_delay=[0.3, p.hot_delay[1]])),
        (
            ["hot_delay", "ordinary_delay"],
            lambda p: replace(p, hot_delay=[0.3, 0.3], ordinary_delay=[0.3, 0.3]),
        ),
    ],
)
def test_entries_are_set(param, changed):
    period = case("two-segment")
    (design,) = sweep(period, param, [0.3], method="enumerate", **QUICK).designs
    assert design.value == pytest.approx(best(changed(period)))


def test_a_param_of_the_users_own_and_an_infeasible_setting():
    result = sweep(BASIC, "least", [0, 2, 9], customize=floor, method="enumerate", **QUICK)
    assert [design.tolls[0] for design in result.designs] == [1.5, 2]
    assert [point.status for point in result.points] == ["global", "global", "infeasible"]
    assert "least at 9, enumerate: infeasible" in sweep_text(result)[-1]
    json.dumps(result.to_dict(), allow_nan=False)
    lines = {line.get_label(): line for line in sensitivity(result.to_frame()).axes[0].lines}
    assert list(lines["No design"].get_xdata()) == [9]
    with pytest.raises(hotopt.InfeasibleError):
        sweep(BASIC, "least", [9], customize=floor, method="enumerate", **QUICK)


@pytest.mark.parametrize(
    ("param", "numbers", "message"),
    [
        ("demand", {"scale": 1}, "choose from travelers.*least"),
        ("lanes", {"values": [3]}, "no Param that can vary"),
        ("frozen", {"values": [3]}, "frozen; declare it"),
        ("unset", {"scale": 2}, "no value to scale"),
        ("least", {"values": [-1]}, "not a value that least allows"),
        ("hot_delay[Nowhere]", {"scale": 1}, "no entry 'Nowhere'; it has Highway"),
        ("travelers", {"scale": [1, -1]}, r"at -1: travelers\[0\] is negative"),
        ("travelers", {"scale": [float("inf")]}, "finite"),
        ("travelers", {}, "either `values` or `scale`"),
    ],
)
def test_refusals(param, numbers, message):
    with pytest.raises(hotopt.InputError, match=message):
        sweep(BASIC, param, customize=floor, **numbers)


def test_the_command(tmp_path):
    line = "sweep basic --param travelers --scale 1,1.2 --objective revenue --method enumerate"
    files = "--csv", tmp_path / "sweep.csv", "--plot", tmp_path / "sweep.svg"
    result = run_here(*line.split(), "--jobs", 1, "--json", *files)
    assert result.returncode == 0, result.stderr
    values = [point["design"]["value"] for point in json.loads(result.stdout)["points"]]
    assert values == pytest.approx([best(BASIC), best(grown(1.2))])
    assert pd.read_csv(files[1])["value"].tolist() == pytest.approx(values)
    assert "factor on travelers" in files[3].read_text(encoding="utf-8")
