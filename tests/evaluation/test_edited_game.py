"""The solver that is generated from changed equations."""

import pickle
import time
from dataclasses import replace

import changed_games as games
import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import case, merged, odd_period, points, tune

import hotopt
from hotopt.errors import InputError, SolveError, TimeLimitError
from hotopt.evaluation import user_variables
from hotopt.evaluation.edited_game import lower_level, systems
from hotopt.evaluation.evaluator import evaluator_for
from hotopt.game.outcomes import SEGMENT_STATE
from hotopt.options import Options
from hotopt.problem.bilevel import read_problem
from hotopt.solvers.scholtes import condition_gap

PERIOD = merged(case("two-segment"))


def some_tolls(period, seed=0, count=20):
    levels = [0, 0, 1e-6, 0.01, 0.5, 1, 2, 3, 5, 7]
    return np.random.default_rng(seed).choice(levels, (count, len(period.tolls)))


def with_toll_classes(period):
    share = np.random.default_rng(0).choice([0, 0.5, 1, 1], len(period.cells))
    return replace(period, cells=replace(period.cells, toll_share=share))


def assert_same(one, other, tolls, hot_lanes):
    found, expected = (judge(games.inputs(tolls, hot_lanes)).outcomes for judge in (one, other))
    assert found.converged.all()
    assert not found.other_solvers
    for name in (*SEGMENT_STATE, "objectives"):
        assert getattr(found, name) == pytest.approx(
            getattr(expected, name), rel=1e-6, abs=1e-3 if "flow" in name else 1e-6
        )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "edit",
    [
        games.written_again("lane_times"),
        games.written_again("flows"),
        games.everything_again,
        games.through_own_variables,
    ],
    ids=["lane_times", "flows", "everything", "own_variables"],
)
def test_our_equations_written_again_give_the_same_equilibria(edit, seed):
    period = with_toll_classes(odd_period(seed)) if seed % 2 else odd_period(seed)
    tolls = some_tolls(period, seed)
    tolls[tolls < 0.01] = 0
    assert_same(games.evaluator(period, edit), games.evaluator(period), tolls, 1 + seed % 3)


@pytest.mark.parametrize("edit", [games.written_again("closure"), games.everything_again])
@pytest.mark.parametrize(
    "choices",
    [{"hot_lanes": [1, 2, 3]}, {"toll_max": 0}, {"tolls_by_occupancy": True, "toll_step": 7}],
)
def test_our_equations_written_again_give_the_same_design(edit, choices):
    found, expected = (
        hotopt.solve(
            games.edited(PERIOD, *edits, objective="cost", **choices), method="enumerate", jobs=1
        )
        for edits in ([edit], [])
    )
    assert (found.status, found.value) == ("global", pytest.approx(expected.value, rel=1e-9))
    for name in ("vehicle_tolls", "hot_share", "occupancy_share", "riders", "cell_cost"):
        ours, theirs = (getattr(design.equilibrium, name) for design in (found, expected))
        assert ours == pytest.approx(theirs, abs=1e-6)
    assert found.incidence().to_numpy() == pytest.approx(expected.incidence().to_numpy(), abs=1e-4)


def test_a_changed_vehicle_toll_is_another_toll_factor():
    in_full = replace(PERIOD, corridor=replace(PERIOD.corridor, toll_factors=(1, 1, 1)))
    judge = games.evaluator(PERIOD, games.carpools_pay_in_full)
    assert_same(judge, games.evaluator(in_full), some_tolls(PERIOD).round(2), 2)
    assert judge(games.inputs([1, 2])).outcomes.vehicle_tolls[0].tolist() == [[1, 2]] * 3


def test_a_changed_total_is_the_one_reported():
    def net_revenue(model):
        model.revenue = model.revenue.expr - 0.1 * sum(model.hot_flow.values())

    tolls = some_tolls(PERIOD).round(2)
    found = games.evaluator(PERIOD, net_revenue, objective="revenue")(games.inputs(tolls))
    plain = games.evaluator(PERIOD)(games.inputs(tolls)).outcomes
    expected = plain.objectives[:, 2] - 0.1 * plain.hot_flow.sum(axis=1)
    assert found.outcomes.objectives[:, 2] == pytest.approx(expected)
    assert -found.scores.loss == pytest.approx(expected)


@pytest.mark.parametrize(
    "names",
    [
        *("coupled", "metered", "trucks", "by_max", "piecewise", "toll_follows_flow"),
        *("logit_occupancy", "some_stay_home", "logit elastic conical"),
    ],
)
def test_newton_alone_meets_the_equations_as_pyomo_evaluates_them(names):
    for period in (PERIOD, with_toll_classes(odd_period(2))):
        problem = read_problem(games.edited(period, *(getattr(games, n) for n in names.split())))
        found = evaluator_for(problem, Options()).games[0](
            games.inputs(some_tolls(period), 2), shares=True
        )
        assert found.outcomes.converged.all()
        assert not found.outcomes.other_solvers
        for values in found.outcomes.values[:4].tolist():
            for variable, value in zip(problem.games[0].variables, values, strict=True):
                variable.set_value(value, skip_validation=True)
            game = problem.games[0].equations
            assert max(abs(pyo.value(r.body) - r.lower) / r.scale for r in game.rows) < 1e-8
            assert max(abs(pyo.value(condition_gap(c))) for c in game.conditions) < 1e-8


def test_the_fastest_system_that_is_true_to_the_edit_comes_first():
    def first(edit):
        return type(games.evaluator(PERIOD, edit).lower_level.attempts[0].system())

    for edit in (games.coupled, games.metered, games.trucks):
        assert first(edit) is systems.SupplySystem
    assert first(games.toll_follows_flow) is first(games.logit) is systems.WholeSystem


@pytest.mark.parametrize("edit", [games.conical, games.elastic, games.coupled])
def test_the_compiled_or_whole_system_needs_no_second_attempt(edit):
    judge, tolls = games.evaluator(PERIOD, edit), some_tolls(PERIOD).clip(0.5)
    once = replace(judge.lower_level, attempts=judge.lower_level.attempts[:1])
    found = once(games.inputs(tolls), shares=False)
    assert found.converged.all()
    assert not found.other_solvers


def test_a_slower_hot_lane_needs_the_bound_on_time_saved_lifted():
    model = games.edited(PERIOD, games.slow_hot_lane)
    with pytest.raises(SolveError, match=r"time_saved\.setlb\(None\)"):
        hotopt.solve(model, method="enumerate", jobs=1)
    model.time_saved.setlb(None)
    found = hotopt.solve(model, method="enumerate", jobs=1).equilibrium
    assert found.hot_flow == pytest.approx(0, abs=1e-9)
    assert found.time_saved == pytest.approx(np.arctan(found.ordinary_flow / 3000) - 2)


def break_newton(monkeypatch):
    monkeypatch.setattr(systems, "newton", lambda _, points, __: np.zeros(len(points), bool))


def test_the_nlp_solver_takes_what_newton_leaves(monkeypatch):
    judge, tolls = games.evaluator(case("one-segment"), games.conical), np.array([[1.0], [4.0]])
    expected = judge(games.inputs(tolls)).outcomes
    break_newton(monkeypatch)
    found = judge(games.inputs(tolls), shares=True).outcomes
    assert found.objectives == pytest.approx(expected.objectives, rel=1e-5)
    assert "ipopt" in found.checked(judge.period, judge.lower_level.name).solver


def test_a_false_root_is_not_believed(monkeypatch):
    monkeypatch.setattr(systems.SupplySystem, "solve", lambda _, x, *__: np.ones(len(x), bool))
    judge, tolls = games.evaluator(PERIOD, games.conical), np.array([[2.0, 3.0]])
    found = judge(games.inputs(tolls)).outcomes
    monkeypatch.undo()
    assert found.objectives == pytest.approx(
        judge(games.inputs(tolls)).outcomes.objectives, rel=1e-8
    )


def test_point_types_in_a_changed_game_are_split_to_suit_the_objective():
    period, tolls = points(case("one-segment")), np.array([[3.0]])
    found, expected = (
        games.evaluator(period, *edits, objective="revenue")(games.inputs(tolls)).scores
        for edits in ([games.written_again("lane_times")], [])
    )
    assert found.converged[0]
    assert found.loss == pytest.approx(expected.loss, rel=1e-5)


@pytest.mark.parametrize("edit", [games.conical, games.logit])
def test_results_repeat_on_threads_and_after_pickling(edit, monkeypatch):
    tune(monkeypatch, block_seconds=0.02)
    model = games.edited(PERIOD, edit)
    alone, threaded = (hotopt.solve(model, method="enumerate", jobs=jobs) for jobs in (1, 2))
    assert (alone.value, alone.near_optimal) == (threaded.value, threaded.near_optimal)
    judge, tolls = games.evaluator(PERIOD, edit), some_tolls(PERIOD)
    copy = pickle.loads(pickle.dumps(judge))
    assert np.array_equal(
        copy(games.inputs(tolls)).outcomes.values, judge(games.inputs(tolls)).outcomes.values
    )
    break_newton(monkeypatch)
    assert copy(games.inputs([2, 2])).outcomes.converged[0]


def test_objectives_share_equilibria_and_different_games_do_not():
    def game(*edits, **choices):
        return games.evaluator(PERIOD, *edits, **choices).lower_level.key

    assert game(games.logit, objective="cost") == game(games.logit, objective="revenue")
    assert game(games.logit) != game(lambda model: games.logit(model, scale=0.6))


@pytest.mark.parametrize("slow", ["fallback", "own variables"])
def test_a_block_of_slow_designs_stops_at_the_deadline(slow, monkeypatch):
    model = games.edited(PERIOD, games.conical)
    if slow == "fallback":
        break_newton(monkeypatch)
    else:
        model.peak = pyo.Var()
        model.covers = pyo.Constraint(model.segments, rule=lambda m, e: m.peak >= m.toll[e])
        model.objective.expr = model.travel_time + model.peak
    judge = evaluator_for(read_problem(model), Options())
    late = judge(games.inputs(some_tolls(PERIOD)), deadline=time.time() - 1)
    assert not late.scores.converged.any()
    ticks = iter(range(10**6))  # a clock on which every look takes a second
    clock = type("Clock", (), {"time": staticmethod(lambda: 1e12 * (next(ticks) > 7))})
    monkeypatch.setattr(lower_level if slow == "fallback" else user_variables, "time", clock)
    partly = judge(games.inputs(some_tolls(PERIOD, count=60).clip(1)), deadline=time.time() + 1000)
    assert 0 < partly.scores.converged.sum() < 60


def test_a_time_limit_that_leaves_no_design_is_said():
    with pytest.raises(TimeLimitError):
        hotopt.solve(games.edited(PERIOD, games.logit), method="enumerate", jobs=1, time_limit=1e-9)


def test_incidence_is_the_edited_games_own():
    design = hotopt.solve(games.edited(PERIOD, games.logit), method="enumerate", jobs=1)
    change, (now, today) = design.incidence().sum(), (design.equilibrium, design.today)
    for column, total in (("cost_change", "cost"), ("time_change", "travel_time")):
        assert change[column] == pytest.approx(now.objectives[total] - today.objectives[total])


@pytest.mark.parametrize("edit", [games.elastic, games.some_stay_home])
def test_incidence_is_withheld_if_demand_changes(edit):
    design = hotopt.solve(games.edited(PERIOD, edit), method="enumerate", jobs=1)
    assert design.to_dict()["incidence"] == {"band": [], "trip": []}
    assert "changes who travels" in dict(design.warnings)["no_incidence"]


def test_what_the_game_no_longer_settles_is_withheld():
    def aggregate(model):
        for block in (model.lane_choice, model.occupancy_choice, model.flows):
            block.deactivate()
        model.split = pyo.ConstraintList()
        for e in model.segments:
            model.split.add(model.hot_flow[e] == 1000 * pyo.exp(-model.toll[e] / 4))
            model.split.add(model.ordinary_flow[e] == 6000 - model.hot_flow[e])
        model.travel_time = model.cost = model.vehicle_time.expr
        model.revenue = sum(model.toll[e] * model.hot_flow[e] for e in model.segments)

    model = games.edited(PERIOD, aggregate, objective="revenue")
    design = hotopt.solve(model, method="enumerate", jobs=1)
    assert design.value == pytest.approx(2 * 4000 / np.e)
    assert design.to_dict()["shares"] is None
    for name in ("riders", "cell_cost"):
        with pytest.raises(InputError, match=f"{name} withheld"):
            getattr(design.equilibrium, name)


def test_an_equilibrium_shows_names_as_text_in_a_notebook():
    segments = [hotopt.Segment("<b>A & B"), hotopt.Segment("C")]
    corridor = replace(PERIOD.corridor, name="<script>", segments=segments)
    found = hotopt.solve_equilibrium(replace(PERIOD, corridor=corridor))
    html = found._repr_html_()
    assert "&lt;script&gt;" in html
    assert "&lt;b&gt;A &amp; B" in html
    assert f"{found.hot_flow[0]:,.2f}" in html
