import itertools
from dataclasses import replace

import numpy as np
import pytest
from helpers import CASE_NAMES, case, expected, odd_period, points, with_additions
from hypothesis import given
from hypothesis import strategies as st

import hotopt
from hotopt.equilibrium.compiled import CompiledGame, lay_out
from hotopt.equilibrium.settled import without_settled_cells
from hotopt.game.generator import random_scenario

seeds = st.integers(0, 10**6)


def assert_matches(found, reference, tolerance):
    for name in ("time_saved", "ordinary_flow", "hot_flow"):
        assert getattr(found, name) == pytest.approx(reference[name], rel=tolerance, abs=tolerance)
    assert found.objectives == pytest.approx(reference["objectives"], rel=tolerance, abs=1e-3)


@pytest.mark.parametrize("name", CASE_NAMES)
@pytest.mark.parametrize(("method", "tolerance"), [("newton", 1e-6), ("pyomo", 1e-4)])
def test_reference_equilibria(name, method, tolerance):
    for reference in expected(name)["equilibria"]:
        found = hotopt.solve_equilibrium(
            case(name), reference["tolls"], reference["hot_lanes"], method=method
        )
        assert_matches(found, reference, tolerance)
        assert found.residual < 1e-7


@given(seeds, st.integers(1, 3))
def test_any_tolls_settle_and_conserve_travelers(seed, hot_lanes):
    period = odd_period(seed)
    shape = len(period.corridor.occupancies), len(period.tolls)
    tolls = np.random.default_rng(seed).choice([0, 1e-200, 1e-9, 1e-4, 0.5, 3, 7, 1e4], shape)
    found = hotopt.solve_equilibrium(period, tolls if seed % 2 else tolls[0], hot_lanes)
    assert found.ordinary_minutes - found.hot_minutes == pytest.approx(found.time_saved, abs=1e-7)
    assert found.occupancy_share.sum(axis=1) == pytest.approx(1)
    vehicles = period.cells.travelers * (found.occupancy_share / period.corridor.occupancies).sum(1)
    assert found.ordinary_flow + found.hot_flow == pytest.approx(
        vehicles @ period.cells.uses(shape[1])
    )
    assert found.cell_cost @ period.cells.travelers == pytest.approx(found.objectives["cost"])


@pytest.mark.parametrize("seed", range(12))
def test_the_two_routes_agree_on_odd_scenarios(seed):
    period = odd_period(seed)
    shape = len(period.corridor.occupancies), len(period.tolls)
    tolls = np.random.default_rng(seed).choice([0, 0.5, 2, 7], shape)
    tolls = tolls if seed % 2 else tolls[0]
    compiled = hotopt.solve_equilibrium(period, tolls, 2)
    found = hotopt.solve_equilibrium(period, tolls, 2, method="pyomo")
    assert found.objectives == pytest.approx(compiled.objectives, rel=1e-4, abs=0.05)
    assert found.hot_flow == pytest.approx(compiled.hot_flow, rel=1e-4, abs=0.05)


@given(seeds)
def test_the_jacobian_matches_differences(seed):
    period, rng = odd_period(seed), np.random.default_rng(seed)
    game, count = CompiledGame(period, 2), len(period.tolls)
    tolls, z = (
        period.corridor.vehicle_tolls(rng.uniform(0.1, 4, count)),
        rng.uniform(-0.9, 5, count),
    )
    steps = 1e-7 * np.eye(count)
    slopes = [game.respond(tolls, z + h).excess - game.respond(tolls, z - h).excess for h in steps]
    assert game.jacobian(tolls, z) == pytest.approx(np.array(slopes).T / 2e-7, rel=1e-4, abs=1e-3)


def test_a_tiny_toll_is_like_none():
    tiny, none = (
        hotopt.solve_equilibrium(case("peak"), [7, toll, toll, 0, 2]) for toll in (1e-9, 0)
    )
    assert tiny.objectives == pytest.approx(none.objectives, rel=1e-7)


@given(seeds)
def test_lattice_shortcuts_change_no_result(seed):
    period = random_scenario(3, 40, seed).period()
    tolls = np.stack(np.meshgrid(*[[0, 1, 5, 40, 80]] * 3, indexing="ij"), -1).reshape(-1, 1, 3)
    tolls, game = tolls * np.array([[1], [0.5], [0]]), CompiledGame(period)
    warm, cold = game.solve_many(tolls, lattice_shape=(5, 5, 5)), game.solve_many(tolls)
    assert warm.converged.all()
    assert warm.objectives == pytest.approx(cold.objectives, rel=1e-8, abs=1e-4)


def test_an_empty_road_takes_its_free_flow_time():
    period = case("two-segment")
    empty = replace(period, cells=replace(period.cells, travelers=0 * period.cells.travelers))
    found = hotopt.solve_equilibrium(empty)
    assert found.hot_minutes == pytest.approx(period.free_flow_minutes)
    assert set(found.objectives.values()) == {0}


@pytest.mark.parametrize("method", [None, "milp"])
def test_one_user_class_in_closed_form(method):
    """Payers are indifferent, so δ = τ / β = 2, and linear times split 4,000 as 3,000 and 1,000."""
    corridor = hotopt.Corridor("Classic", [hotopt.Segment("A")], 2, 1, 1, [1], [1])
    cells = hotopt.Cells([0], [0], [0.5], [0.5], [[]], [[]], [4000])
    found = hotopt.solve_equilibrium(
        hotopt.Period(corridor, 8, [5], [1], [1], [1], cells), method=method
    )
    assert [*found.time_saved, *found.hot_flow] == pytest.approx([2, 1000], rel=1e-6)
    assert found.residual < 1e-7


def test_user_classes_by_both_routes():
    period = points(case("two-segment"))
    direct, through_milp = (hotopt.solve_equilibrium(period, method=m) for m in ("pyomo", "milp"))
    assert direct.hot_flow == pytest.approx(through_milp.hot_flow, rel=1e-5)
    with pytest.raises(hotopt.InputError, match="zero-width"):
        hotopt.solve_equilibrium(period, method="newton")


def test_an_unconverged_answer_is_refused():
    period = case("one-segment")
    found = CompiledGame(period).solve_many(period.corridor.vehicle_tolls([2])[None], shares=True)
    with pytest.raises(hotopt.SolveError, match="residual"):
        replace(found, residual=np.array([1e-3])).checked(period, "newton")


def test_empty_point_cells_meet_the_models_own_conditions():
    period = case("two-segment")
    cells, empty = period.cells, np.arange(len(period.cells)) % 3 == 0
    high = np.where(empty[:, None], cells.carpool_low, cells.carpool_high)
    period = replace(
        period, cells=replace(cells, carpool_high=high, travelers=cells.travelers * ~empty)
    )
    design = hotopt.solve(hotopt.build_model(period, "revenue"), "enumerate", jobs=1)
    without = hotopt.solve_equilibrium(replace(period, cells=cells.select(~empty)), design.tolls)
    assert design.value == pytest.approx(without.objectives["revenue"])


@pytest.mark.parametrize("seed", range(12))
def test_a_lattice_equals_its_designs_solved_one_by_one(seed):
    period = odd_period(seed, 3)
    if seed % 2:
        shares = np.resize([1, 0.5, 0], len(period.cells))
        period = with_additions(replace(period, cells=replace(period.cells, toll_share=shares)))
    tolls = np.array(list(itertools.product([0, 0.1, 0.2, 0.3, 0.4, 30, 31], repeat=3)))
    vehicle_tolls = np.array(period.corridor.toll_factors)[:, None] * tolls[:, None]
    vehicle_tolls[:, 1:] *= tolls[:, None] != 30  # so that a higher toll is not always a twin
    game = CompiledGame(period)
    together = game.solve_many(vehicle_tolls, lattice_shape=[7, 1, 7, 7])
    alone = game.solve_many(vehicle_tolls)
    assert together.converged.all()
    assert together.objectives == pytest.approx(alone.objectives, rel=1e-6, abs=1e-4)
    assert together.time_saved == pytest.approx(alone.time_saved, abs=1e-6)


@given(seeds, st.sampled_from([0.2, 1, 4]))
def test_cells_are_left_out_only_if_no_design_moves_them(seed, top):
    period = with_additions(odd_period(seed))
    rng = np.random.default_rng(seed)
    shares = rng.choice([1, 0.5, 0], len(period.cells))
    period = replace(period, cells=replace(period.cells, toll_share=shares))
    tolls = top * rng.random((6, len(period.corridor.occupancies), len(period.tolls)))
    game = CompiledGame(period)
    fewer, every = game.solve_many(tolls, lattice_shape=[6]), game.solve_many(tolls)
    assert fewer.objectives == pytest.approx(every.objectives, rel=1e-6, abs=1e-4)
    assert fewer.hot_flow == pytest.approx(every.hot_flow, abs=1e-3)


def test_captives_and_those_whom_no_saving_would_repay_are_left_out():
    """Carpools ride free, and the toll is $3 at most. Only the last two cells can move."""
    basic = hotopt.load("basic").period()
    low, high = [-2, 3.01, 2.99, -1], [-1, 9, 9, 1]
    cells = hotopt.Cells([0] * 4, [0] * 4, [0] * 4, [2] * 4, low, high, [100, 20, 3, 4])
    game, _ = lay_out(replace(basic, cells=cells), 1)
    tolls = np.array([basic.corridor.vehicle_tolls(np.array([toll])) for toll in (0, 3)])
    fewer = without_settled_cells(game, tolls)
    assert fewer.travelers.tolist() == [3, 4]
    assert fewer.settled_riders.tolist() == [[20], [100]]
    assert fewer.settled_cost == -150
