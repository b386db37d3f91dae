"""The shipped changes to the game, each against something that shares no code with it."""

import re
from dataclasses import replace
from functools import partial

import changed_games as games
import numpy as np
import pytest
from helpers import CASES, ROOT, case, merged, shortfall
from scipy.optimize import brentq

import hotopt


def equilibrium(period, edit, tolls, hot_lanes=1):
    model = games.edited(period, edit, toll_max=20, hot_lanes=hot_lanes)
    for toll, value in zip(model.toll.values(), tolls, strict=True):
        toll.fix(value)
    return hotopt.solve(model, method="enumerate", jobs=1).equilibrium


def logit_by_hand(period, toll, hot_lanes, scale):
    """One segment: bisection on time saved, around bisection on each cell's marginal cost."""
    cells, corridor = period.cells, period.corridor
    sizes, part = np.array(corridor.occupancies), hot_lanes / corridor.lanes
    vot, price = (
        (cells.vot_low + cells.vot_high) / 2,
        toll * np.array(corridor.toll_factors) / sizes,
    )

    def flows(saved):
        weight = part * np.exp((vot[:, None] * saved - price) / scale)
        hot, gain = weight / (weight + 1 - part), scale * np.log(weight + 1 - part)
        high = -gain[:, :1]
        low = high - 1000
        for _ in range(70):
            middle = (low + high) / 2
            pooled = np.maximum(middle + gain[:, 1:] - cells.carpool_low, 0)
            pooled /= cells.carpool_high - cells.carpool_low
            over = pooled.sum(axis=1, keepdims=True) > 1
            low, high = np.where(over, low, middle), np.where(over, middle, high)
        share = np.column_stack([1 - pooled.sum(axis=1), pooled])
        vehicles = cells.travelers[:, None] * share / sizes
        return (vehicles * (1 - hot)).sum(), (vehicles * hot).sum()

    def excess(saved):
        ordinary, hot = flows(saved)
        slow, fast = (
            period.ordinary_minutes(ordinary, hot_lanes),
            period.hot_minutes(hot, hot_lanes),
        )
        return saved - (slow - fast)[0]

    return flows(brentq(excess, -2, 15, xtol=1e-13))


@pytest.mark.parametrize(("toll", "hot_lanes", "scale"), [(0, 1, 0.5), (4, 1, 0.5), (2, 3, 2.0)])
def test_logit_lane_choice(toll, hot_lanes, scale):
    period = case("one-segment")
    found = equilibrium(period, partial(games.logit, scale=scale), [toll], hot_lanes)
    expected = logit_by_hand(period, toll, hot_lanes, scale)
    assert (found.ordinary_flow[0], found.hot_flow[0]) == pytest.approx(expected, rel=1e-8)
    assert found.cell_cost @ period.cells.travelers == pytest.approx(found.objectives["cost"])


def test_elastic_demand_is_the_plain_game_of_those_who_travel():
    period, tolls = merged(case("two-segment")), [0, 7]
    found, today = equilibrium(period, games.elastic, tolls), hotopt.solve_equilibrium(period)
    demand = np.exp(0.3 * (1 - found.cell_cost / today.cell_cost))
    assert abs(demand - 1).max() > 0.01
    cells = replace(period.cells, travelers=period.cells.travelers * demand)
    plain = hotopt.solve_equilibrium(replace(period, cells=cells), tolls)
    for name in ("hot_flow", "ordinary_flow", "riders", "cell_cost"):
        assert getattr(found, name) == pytest.approx(getattr(plain, name), abs=1e-5)
    assert found.shares["hot"] == pytest.approx(plain.shares["hot"], abs=1e-8)
    assert found.objectives["revenue"] == pytest.approx(plain.objectives["revenue"])
    # The lost surplus is close to the rule of a half.
    lost = period.cells.travelers * (1 + demand) / 2 @ (found.cell_cost - today.cell_cost)
    assert found.objectives["cost"] - today.objectives["cost"] == pytest.approx(lost, rel=0.01)


@pytest.mark.parametrize("edit", [games.piecewise, games.by_max, games.by_if])
def test_the_published_times_on_us101(edit):
    """Jalota and others, github.com/jlaz/CBCP at d51f784, without credits."""
    judge = games.evaluator(hotopt.load(CASES / "us101").period(), edit)
    found = judge(games.inputs([[10], [11], [12], [13]])).outcomes
    assert found.converged.all()
    assert found.hot_minutes[:, 0].round(1).tolist() == [22.4, 21.9, 21.3, 20.7]
    assert found.ordinary_minutes[:, 0].round(1).tolist() == [30.6, 30.8, 31.0, 31.2]


def test_a_piecewise_linear_delay_is_flat_below_its_threshold():
    found = equilibrium(hotopt.load(CASES / "us101").period(), games.piecewise, [20])
    assert found.hot_flow[0] < 1292
    assert found.hot_minutes[0] == pytest.approx(19.7015, abs=1e-9)
    line = 19.7015 + 0.01256 * (found.ordinary_flow[0] / 3 - 1292.775)
    assert found.ordinary_minutes[0] == pytest.approx(line, abs=1e-8)


def test_the_conference_papers_figures():
    """arXiv 2304.09234, from github.com/zhangz73/hov at bebee6c. Theirs are good to about 0.004."""

    def carpools_of_two_and_a_half(model):
        riders, hot_share, (e,) = model.flows.riders, model.lane_choice.hot_share, model.segments
        vehicles = {g: riders[g] / (1 if g[1] == 1 else 2.5) for g in model.lane_groups}
        hot = sum(count * hot_share[g] for g, count in vehicles.items())
        model.flows.hot[e].set_value(model.hot_flow[e] == hot)
        model.flows.ordinary[e].set_value(model.ordinary_flow[e] == sum(vehicles.values()) - hot)

    corridor = hotopt.Corridor("Conference", [hotopt.Segment("S")], 4, 1, 4, (1, 2), (1, 0))
    cells = hotopt.Cells([0], [0], [0], [1.5], [0], [8], [115.13]).refine(12)
    period = hotopt.Period(corridor, 17, [22], [1], [1], [1], cells)
    curve = games.lane_times(lambda m, e, lane, flow: 22 * (1 + 0.15 * (flow / 35) ** 4))
    judge, paying, pooling = games.evaluator(period, carpools_of_two_and_a_half, curve), [], []
    for hot_lanes in (1, 2, 3):
        for toll in (1.0, 4.0):
            outcomes = judge(games.inputs([toll], hot_lanes), shares=True).outcomes
            shares = outcomes.checked(period, "").shares
            paying.append(shares["hot"][0, 0])
            pooling.append(shares["hot"][1, 0] + shares["ordinary"][1, 0])
    assert paying == pytest.approx([0.174, 0, 0.381, 0.094, 0.599, 0.266], abs=0.005)
    assert pooling == pytest.approx([0.075, 0.187, 0.090, 0.297, 0.105, 0.383], abs=0.005)


@pytest.mark.parametrize("edit", [games.conical, games.logit, games.elastic, games.piecewise])
def test_the_mpec_keeps_up_with_enumeration(edit):
    model = games.edited(merged(case("two-segment")), edit, objective="revenue", hot_lanes=[1, 2])
    listed = hotopt.solve(model, method="enumerate", jobs=1)
    assert (listed.status, listed.equilibrium.solver) == ("global", "newton (generated)")
    assert -1e-8 <= shortfall(hotopt.solve(model, jobs=1), listed) <= 1e-3


def test_the_docs_examples_run():
    text, names = (ROOT / "docs" / "extensions.md").read_text(encoding="utf-8"), {}
    for example in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(compile(example, "extensions.md", "exec"), names)
    assert names["design"].status == "global"
