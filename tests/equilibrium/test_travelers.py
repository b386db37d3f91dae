"""The cell form against the paper's own game, played by simulated individuals."""

import itertools

import numpy as np
import pytest
from helpers import case, merged, with_additions
from scipy.stats import qmc

import hotopt


def play(period, tolls, ordinary_minutes, hot_minutes, each):
    """Everyone tries every occupancy with every sequence of lanes, and takes the cheapest."""
    cells, corridor = period.cells, period.corridor
    flows, totals = np.zeros((2, len(tolls))), np.zeros(3)
    for k in range(len(cells)):
        draws = qmc.Sobol(len(corridor.occupancies), rng=k).random(each)
        vot = cells.vot_low[k] + draws[:, 0] * (cells.vot_high[k] - cells.vot_low[k])
        dislike = cells.carpool_low[k] + draws[:, 1:] * (
            cells.carpool_high[k] - cells.carpool_low[k]
        )
        trip, actions = list(range(cells.entry[k], cells.exit[k] + 1)), []
        for level, size in enumerate(corridor.occupancies):
            for lanes in itertools.product((0, 1), repeat=len(trip)):
                minutes = np.where(lanes, hot_minutes[trip], ordinary_minutes[trip]).sum()
                paid = corridor.toll_factors[level] * (np.array(tolls)[trip] @ lanes) / size
                cost = (
                    vot * (minutes - period.hot_bonus[trip] @ lanes)
                    + paid
                    + (dislike[:, level - 1] if level else 0)
                )
                actions.append((size, lanes, minutes, paid, cost))
        costs = np.array([action[-1] for action in actions])
        counts = np.bincount(costs.argmin(axis=0), minlength=len(actions))
        totals[2] += cells.travelers[k] * costs.min(axis=0).mean()
        for count, (size, lanes, minutes, paid, _) in zip(counts, actions, strict=True):
            people = cells.travelers[k] * count / each
            flows[list(lanes), trip] += people / size
            totals[:2] += people * minutes, people * paid
    return flows, dict(zip(("travel_time", "revenue", "cost"), totals, strict=True))


@pytest.mark.parametrize(
    ("tolls", "hot_lanes", "additions"),
    [([1.0, 3.0], 1, False), ([2.5, 1.5], 2, False), ([0.5, 3.0], 1, True), ([2.5, 1.5], 2, True)],
)
def test_refined_cells_converge_to_individual_travelers(tolls, hot_lanes, additions):
    period = (with_additions if additions else merged)(case("two-segment"))
    each = 65536 if additions else 8192  # the few who carpool with no reward take more draws
    errors = []
    for parts in (1, 4, 16):
        found = hotopt.solve_equilibrium(period.refine(parts), tolls, hot_lanes)
        flows, totals = play(period, tolls, found.ordinary_minutes, found.hot_minutes, each)
        errors.append(abs(flows / [found.ordinary_flow, found.hot_flow] - 1).max())
    sampling_error = 1e-4
    assert errors[1] < errors[0] / 4
    assert errors[2] < max(errors[1] / 4, sampling_error)
    assert errors[2] < 5e-4
    for name, total in totals.items():
        assert found.objectives[name] == pytest.approx(
            total, rel=3e-3 if name == "revenue" else 1e-4
        )
