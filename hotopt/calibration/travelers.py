"""Whether a fit's travelers are believable: what they do at today's tolls, and how surely."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from hotopt.calibration.assumptions import TOLL_CHANGE, Probe
from hotopt.calibration.fit import Fit, HourFit
from hotopt.calibration.priors import LEAST_RIDGE
from hotopt.calibration.qp import Rows
from hotopt.calibration.ranges import NearFits, slack
from hotopt.calibration.response import Responder, lane_flows
from hotopt.calibration.settings import HIGHEST_VOT
from hotopt.equilibrium.compiled import NAME, CompiledGame
from hotopt.game.arrays import Floats
from hotopt.game.cells import Cells
from hotopt.game.outcomes import Equilibrium

# Published estimates for other HOT lanes. docs/calibration.md names their sources.
PUBLISHED_ELASTICITY = (-1.0, -0.16)
PUBLISHED_VOT = (0.15, HIGHEST_VOT)  # $/min

VOT_QUANTILES = (0.1, 0.5, 0.9)
_PRECISION = 0.005  # of a range's ends, as a share of the revenue or of the HOT vehicles

Row = dict[str, Any]


def describe_travelers(fit: Fit, today: Equilibrium) -> Row:
    """One hour's part of the fit report. Vehicles are summed over the segments."""
    period = today.period
    share = fit.model.counts.untagged_share
    responder = Responder(period.corridor, period.cells, share)
    masses = period.cells.travelers
    perceived = today.time_saved + period.hot_bonus
    lower = Probe.at(responder, perceived, today.tolls / TOLL_CHANGE)
    higher = Probe.at(responder, perceived, today.tolls * TOLL_CHANGE)
    revenue = today.objectives["revenue"]
    posted = float(today.hot_flow @ today.tolls)
    free = CompiledGame(period).solve(0 * today.vehicle_tolls)
    return {
        "revenue": revenue,
        "paid_share": revenue / posted if posted else None,
        "mix": _shares(_at_today(responder, today)[0] @ masses).tolist(),
        "elasticity": _elasticity(lower.payers, higher.payers, masses) if revenue else None,
        "carpool_elasticity": _elasticity(lower.spared, higher.spared, masses),
        "reliance": fit.hours[period.hour].predictor.bonus.reliance,
        "hot_bonus": float(period.hot_bonus.sum()),
        "extra_vehicles_untolled": _vehicles(free) / max(_vehicles(today), 1e-9) - 1,
        **_values_of_time(period.cells),
        "ranges": _ranges(fit, today),
    }


def _elasticity(lower: Floats, higher: Floats, masses: Floats) -> float | None:
    """From a probe's parts at a lower and a higher toll. None if there is nobody to count."""
    ends = np.sum([lower, higher], axis=1) @ masses
    return float(np.log(ends[1] / ends[0]) / np.log(TOLL_CHANGE**2)) if ends.min() > 1e-6 else None


def _vehicles(found: Equilibrium) -> float:
    return float(np.sum(found.ordinary_flow + found.hot_flow))


def _at_today(responder: Responder, today: Equilibrium) -> tuple[Floats, Floats]:
    """What a traveler of each cell adds to the HOT vehicles of each kind, and to revenue."""
    responses = responder((today.time_saved + today.period.hot_bonus)[None], today.tolls[None])
    vehicles = np.sum([responses.hot_vehicles(e)[0] for e in range(len(today.tolls))], axis=0)
    return vehicles, responses.revenue()[0]


def _shares(vehicles: Floats) -> Floats:
    return vehicles / max(vehicles.sum(), 1e-9)


def _values_of_time(cells: Cells) -> Row:
    """Among those who pay in full, each counted once for every segment of their trip."""
    weight = cells.travelers * (cells.exit - cells.entry + 1) * (cells.toll_share == 1)
    edges = np.unique([cells.vot_low, cells.vot_high])
    below = np.clip((edges[:, None] - cells.vot_low) / (cells.vot_high - cells.vot_low), 0, 1)
    shares = below @ weight / max(weight.sum(), 1e-9)
    tail = 1 - np.interp(PUBLISHED_VOT[1], edges, shares) if weight.any() else 0
    return {
        "vot": np.interp(VOT_QUANTILES, shares, edges).tolist(),
        "vot_tail": float(max(tail, 0)),
    }


def _luck_of_the_days(hour: HourFit, today: Equilibrium) -> Floats:
    """The least and greatest factor on revenue, if mean demand is off by two standard errors.

    It counts as far as tolls were varied. The revenue at their mean is then not seen but computed,
    and is far more sensitive to demand than the flows are.
    """
    vehicles = lane_flows(hour.observations).sum(axis=1) + 1
    error = (1 - hour.predictor.bonus.reliance) * vehicles.std() / vehicles.mean()
    error = min(2 * error / np.sqrt(len(vehicles)), 0.5)
    revenue = today.objectives["revenue"]
    if not error or not revenue:
        return np.ones(2)
    game = CompiledGame(today.period)
    others = [
        game.solve_many(today.vehicle_tolls[None], shares=True, level=level)
        .checked(today.period, NAME)
        .objectives["revenue"]
        for level in (1 - error, 1 + error)
    ]
    return np.array([min(revenue, *others), max(revenue, *others)]) / revenue


def _ranges(fit: Fit, today: Equilibrium) -> Row:
    """With the priors, the other hours stay as fitted. Without, they absorb any daily record."""
    hour = fit.hours[today.period.hour]
    # Its own, since the hours are described in threads.
    responder = Responder(
        today.period.corridor, fit.model.responder.cells, fit.model.counts.untagged_share
    )
    vehicles, dollars = _at_today(responder, today)
    total = vehicles.sum(axis=0)
    mix = _shares(vehicles @ hour.masses)

    luck = _luck_of_the_days(hour, today)

    def over(terms: list[Rows], ridge: Floats | float) -> Row:
        near = NearFits.of(
            Rows.stack(terms), ridge, hour.masses, slack(hour.noise, len(today.tolls))
        )

        def ends(figure: Floats, size: Floats) -> list[Floats]:
            precision = _PRECISION * max(float(size @ hour.masses), 1)
            return [near.furthest(sign * figure, precision) for sign in (-1, 1)]

        return {
            "revenue": (luck * np.dot(ends(dollars, dollars), dollars)).tolist(),
            "mix": [
                [float(_shares(vehicles @ end)[kind]) for end in ends(own - share * total, total)]
                for kind, (own, share) in enumerate(zip(vehicles, mix, strict=True))
            ],
        }

    observed = [hour.data, hour.daily] if len(fit.hours) == 1 else [hour.data]
    return {
        "with_priors": over([hour.own, hour.ties], fit.model.ridge),
        "without_priors": over(observed, LEAST_RIDGE),
    }


# For each figure: its name, and whether two successive hours' values are far apart.
_JUMPS: dict[str, tuple[str, Callable[[Any, Any], bool]]] = {
    "paid_share": ("the share of tolls paid", lambda a, b: abs(a - b) > 0.1),
    "mix": ("the mix of HOT vehicles", lambda a, b: abs(np.subtract(a, b)).max() > 0.1),
    "elasticity": ("the toll elasticity", lambda a, b: abs(a - b) > 0.3),
    "vot": ("the median value of time", lambda a, b: max(a[1], b[1]) > 2 * min(a[1], b[1])),
}


def traveler_warnings(hours: list[Row]) -> dict[str, str]:
    """Messages by code, from the rows of `describe_travelers` with their `period`."""
    found = {}
    pairs = [(a, b) for a, b in pairwise(hours) if b["period"] == a["period"] + 1]
    for key, (name, far) in _JUMPS.items():
        known = [(a, b) for a, b in pairs if a[key] is not None and b[key] is not None]
        if jumps := [f"{a['period']} to {b['period']}" for a, b in known if far(a[key], b[key])]:
            found[f"{key}_jumps"] = f"{name} jumps from hour {', '.join(jumps)}"

    def warn(code: str, text: str, unusual: Callable[[Row], bool]) -> None:
        if odd := [str(row["period"]) for row in hours if unusual(row)]:
            found[code] = f"{text} at hours {', '.join(odd)}"

    most, least = PUBLISHED_ELASTICITY
    low, high = PUBLISHED_VOT
    warn(
        "elasticity_unusual",
        f"the toll elasticity is outside the published {most:g} to {least:g}",
        lambda row: row["elasticity"] is not None and not most <= row["elasticity"] <= least,
    )
    warn(
        "vot_unusual",
        f"the median value of time is outside the published ${low:g} to ${high:g} a minute",
        lambda row: not low <= row["vot"][1] <= high,
    )
    warn(
        "vot_tail",
        f"over 5% of travelers value a minute above the published ${high:g}",
        lambda row: row["vot_tail"] > 0.05,
    )
    return found
