"""Changing a Param in place equals building the model from the changed period."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import case, merged

import hotopt
from hotopt.formulations.build import make_mutable
from hotopt.problem.bilevel import read_problem

PERIOD = merged(case("two-segment"))
CELLS, CORRIDOR = PERIOD.cells, PERIOD.corridor
BAND = CELLS.bands[1]


def build(period=PERIOD, **choices):
    return hotopt.build_model(period, "revenue", toll_step=1, **choices)


def solve(model, method="enumerate"):
    return hotopt.solve(model, method, solver="bundled", jobs=1)


def scale(*names, by):
    def edit(model):
        for name in names:
            for index in model.component(name):
                model.component(name)[index] *= by

    return edit


def with_cells(**changes):
    return replace(PERIOD, cells=replace(CELLS, **changes))


def copy_band(source, target):
    """The edit, and the period in which the two bands have merged."""
    low, high = CELLS.bands[0][source]

    def edit(model):
        model.vot_low[target], model.vot_high[target] = low, high

    return edit, with_cells(
        vot_low=np.where(target == BAND, low, CELLS.vot_low),
        vot_high=np.where(target == BAND, high, CELLS.vot_high),
    )


CHANGES = {
    "travelers": (scale("travelers", by=1.2), with_cells(travelers=1.2 * CELLS.travelers)),
    "values of time": (
        scale("vot_low", "vot_high", by=2),
        with_cells(vot_low=2 * CELLS.vot_low, vot_high=2 * CELLS.vot_high),
    ),
    "bands merged and out of order": copy_band(6, 0),
    "carpools": (
        scale("carpool_low", "carpool_width", by=0.5),
        with_cells(carpool_low=CELLS.carpool_low / 2, carpool_high=CELLS.carpool_high / 2),
    ),
    "toll share": (
        lambda model: model.toll_share.store_values({5: 0.5}),
        with_cells(toll_share=np.where(BAND == 5, 0.5, 1)),
    ),
    "lane times": (
        scale("free_flow_minutes", "ordinary_delay", "hot_delay", by=1.5),
        replace(
            PERIOD,
            free_flow_minutes=1.5 * PERIOD.free_flow_minutes,
            ordinary_delay=1.5 * PERIOD.ordinary_delay,
            hot_delay=1.5 * PERIOD.hot_delay,
        ),
    ),
    "power": (
        lambda model: setattr(model, "bpr_power", model.bpr_power * 0.5),
        replace(PERIOD, corridor=replace(CORRIDOR, bpr_power=CORRIDOR.bpr_power / 2)),
    ),
    "toll factor": (
        lambda model: model.toll_factor.store_values({2: 0, 3: 0.25}),
        replace(PERIOD, corridor=replace(CORRIDOR, toll_factors=(1, 0, 0.25))),
    ),
}


@pytest.mark.parametrize(
    ("change", "method"),
    [
        *((change, "enumerate") for change in CHANGES),
        ("bands merged and out of order", "mpec"),
        ("toll factor", "mpec"),
    ],
)
def test_a_changed_param_equals_a_changed_period(change, method):
    (edit, changed), model = CHANGES[change], build(mutable=True)
    before = solve(model)
    edit(model)
    design, expected = solve(model, method), solve(build(changed))
    assert design.value == pytest.approx(expected.value, rel=1e-8)
    assert design.today_value == pytest.approx(expected.today_value, rel=1e-8)
    assert pyo.value(model.cost) == pytest.approx(expected.equilibrium.objectives["cost"])
    assert abs(design.value - before.value) > 1
    assert not read_problem(model).games[0].is_modified


@pytest.mark.parametrize(
    ("name", "index", "value", "message"),
    [
        ("travelers", 3, -1, r"travelers\[3\] is negative"),
        ("travelers", 3, float("nan"), r"travelers\[3\] is not finite"),
        ("travelers", 3, "many", r"travelers\[3\] must be a number"),
        ("vot_low", 2, 50, r"vot_high\[2\] is below vot_low"),
        ("toll_share", 1, 1.5, r"toll_share\[1\] is above 1"),
        ("carpool_low", (4, 1), 2, r"carpool_low\[4,1\] must be 0"),
        ("free_flow_minutes", "Whipple", 0, r"free_flow_minutes\[Whipple\] must be above 0"),
        ("toll_factor", 1, 0.5, r"toll_factor\[1\] must be 1"),
        ("bpr_power", None, 30, "bpr_power must be above 0 and at most 20"),
    ],
)
def test_present_values_are_checked(name, index, value, message):
    model = hotopt.build_model(PERIOD, mutable=True)
    model.component(name)[index] = value
    with pytest.raises(hotopt.InputError, match=message):
        solve(model)


def test_a_frozen_param_shows_the_way():
    model = build()
    assert model.vot_high[0] <= 1
    for assign in (
        scale("travelers", by=2),
        lambda model: model.hot_delay.store_values(1),
        lambda model: setattr(model, "bpr_power", 2),
        lambda model: setattr(model, "travelers", {0: 1}),
    ):
        with pytest.raises(TypeError, match="mutable=True"):
            assign(model)
    with pytest.raises(hotopt.InputError, match="changed period"):
        model.lanes = 6


def test_a_model_can_be_made_mutable():
    (edit, changed), model = CHANGES["toll factor"], build(min_revenue=1)
    make_mutable(model)
    edit(model)
    assert solve(model).value == pytest.approx(solve(build(changed)).value)
    model = build()
    model.lane_choice.hot_share[6, 1, "Whipple"].setub(0.5)
    with pytest.raises(hotopt.InputError, match="before changing"):
        make_mutable(model)


def test_models_with_equal_data_share_a_period():
    one, other = build(mutable=True), build(mutable=True)
    one.travelers[0] = other.travelers[0] = 7
    assert read_problem(one).games[0].period is read_problem(other).games[0].period
