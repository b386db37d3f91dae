"""Fitting lane times and demand to the days that are not held out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hotopt import progress
from hotopt.calibration.counts import Counts
from hotopt.calibration.demand import DemandModel, Predictor, choose_trust
from hotopt.calibration.lane_times import LaneTimes, fit_lane_times
from hotopt.calibration.priors import Neighbors
from hotopt.calibration.qp import Block, Rows, solve_demand
from hotopt.calibration.response import Responder
from hotopt.calibration.settings import MOST_GRID_CELLS, Settings
from hotopt.errors import InputError
from hotopt.game.arrays import Floats
from hotopt.game.cells import Cells
from hotopt.game.corridor import Corridor
from hotopt.game.observed import ALL, HourSummary, Observations, OccupancyShares, Revenue
from hotopt.game.scenario import Period

MOST_RESPONSES = 400_000_000  # numbers held at once, 8 bytes each
SMALL_FIT = 50_000_000  # of those; up to this, a second fit on a finer grid takes only seconds
CLEARLY_BETTER = 2 / 3  # of the squared errors in the counts


@dataclass(frozen=True)
class HourFit:
    """One hour's masses, and its terms of the objective with the other hours held at theirs.

    The terms are stacked as the QP takes them, since a second copy would double the memory.
    """

    observations: Observations
    predictor: Predictor
    masses: Floats
    noise: float
    own: Rows  # `data`, then the priors
    data_rows: int
    ties: Rows  # `daily`, then `neighbors`
    daily_rows: int

    @property
    def data(self) -> Rows:
        """The flows, and the records of this hour."""
        return self.own.part(slice(self.data_rows))

    @property
    def daily(self) -> Rows:
        """The records of whole days."""
        return self.ties.part(slice(self.daily_rows))

    @property
    def neighbors(self) -> Rows:
        return self.ties.part(slice(self.daily_rows, None))


@dataclass(frozen=True)
class Fit:
    model: DemandModel
    neighbors: Neighbors
    lane_times: LaneTimes
    trust: float
    precision: float  # the weight on the records of whole days
    hours: dict[int, HourFit]

    def period(self, hour: int) -> Period:
        fit = self.hours[hour]
        responder = self.model.responder
        times = self.lane_times.free_flow, self.lane_times.delay[hour]
        cells = populated(responder.cells, fit.masses)
        return road(
            responder.corridor, fit.observations, *times, cells, fit.predictor.bonus.minutes
        )


def populated(grid: Cells, masses: Floats) -> Cells:
    """Rounded to what the data could support, which also drops the solver's dust."""
    masses = masses.round(1)
    kept = (masses > 0) | (np.arange(len(masses)) == np.argmax(masses))
    return replace(grid, travelers=masses).select(kept)


def road(
    corridor: Corridor,
    seen: Observations,
    free_flow: Floats,
    delay: Floats,
    cells: Cells,
    bonus: Floats | float = 0.0,
) -> Period:
    """The period with these lane times and cells, at the mean tolls that were seen."""
    free_flow, ordinary, hot, tolls = np.round([free_flow, *delay, seen.toll.mean(axis=0)], 6)
    hour = int(seen.hour[0])
    summary = HourSummary.of(seen)
    return Period(
        corridor, hour, free_flow, ordinary, hot, tolls, cells, summary, np.round(bonus, 6)
    )


def fit_corridor(
    corridor: Corridor,
    observations: Observations,
    occupancy: OccupancyShares | None,
    settings: Settings,
    revenue: Revenue | None = None,
    known: Mapping[int, Cells] | None = None,
) -> Fit:
    """Each hour's travelers from an earlier fit, as `known`, only save time."""
    kinds = len(corridor.occupancies), settings.untagged_toll_share
    counts = Counts.of(observations, occupancy, revenue, *kinds)
    fit = _fit(corridor, observations, counts, settings, known or {})
    finer = finer_settings(fit, observations)
    if finer is settings or not len(counts.mix):
        return fit
    # More cells also fit more noise, and flows alone cannot judge the carpools.
    second = _fit(corridor, observations, counts, finer, known or {})
    return second if _count_errors(second) < CLEARLY_BETTER * _count_errors(fit) else fit


def finer_settings(fit: Fit, observations: Observations) -> Settings:
    """With more bands of disutility, if the flows show a response and the fit is small.

    Travelers are spread evenly within a band. So a wide one fixes how many more would carpool at a
    higher toll, whatever the data show.
    """
    settings = fit.model.settings
    responder = fit.model.responder
    varied = (hour for hour in fit.hours.values() if hour.predictor.bonus.reliance < 1)
    tried = [float(hour.observations.toll.max()) for hour in varied]
    if not tried or not settings.assumes_responses:
        return settings
    finer = settings.split_below(max(tried))
    growth = (len(finer.carpool_edges) - 1) / (len(settings.carpool_edges) - 1)
    cells = round(len(responder.cells) * growth ** (len(responder.corridor.occupancies) - 1))
    is_small = _responses(responder.corridor, observations, cells) <= SMALL_FIT
    return finer if is_small and len(responder.cells) < cells <= MOST_GRID_CELLS else settings


def _count_errors(fit: Fit) -> float:
    """The sum of squared errors in the occupancy and revenue records, in vehicles."""
    counts = fit.model.counts
    squares = 0.0
    whole_days = []
    for hour, fitted in fit.hours.items():
        responses = fitted.predictor.responses(fit.model.responder, fitted.observations)
        own, daily = (counts.at(h).rows(fitted.observations, responses) for h in (hour, ALL))
        squares += float(np.sum((own.matrix @ fitted.masses - own.target) ** 2))
        whole_days.append(daily.matrix @ fitted.masses)
    return squares + float(np.sum((np.sum(whole_days, axis=0) - daily.target) ** 2))


def _fit(
    corridor: Corridor,
    observations: Observations,
    counts: Counts,
    settings: Settings,
    known: Mapping[int, Cells],
) -> Fit:
    grid = settings.grid(corridor, counts.untagged_share)
    _check_size(corridor, observations, len(grid))
    lane_times = fit_lane_times(observations, corridor, settings.lane_times)
    model = DemandModel(Responder(corridor, grid, counts.untagged_share), settings, counts)
    trust = 1.0
    if settings.method == "robust":
        with progress.track("Cross-validating"):
            trust = choose_trust(model, observations)
    with progress.track("Fitting demand", len(lane_times.delay) + 1) as advance:
        hours = {}
        pulls = []
        precisions = []
        start = None
        for hour, delay in lane_times.delay.items():
            seen = observations.select(observations.hour == hour)
            lanes = road(corridor, seen, lane_times.free_flow, delay, grid)
            rows = model.rows(seen, trust, lanes, start)
            start = rows.masses
            data = rows.data.compressed()
            daily = counts.at(ALL).rows(seen, rows.responses)
            terms = Rows.stack([data, rows.priors]), len(data.target), daily, len(daily.target)
            hours[hour] = HourFit(seen, rows.predictor, rows.masses, rows.noise, *terms)
            pulls.append(rows.pull)
            precisions.append(rows.precision)
            advance(1)
        masses = {hour: fit.masses for hour, fit in hours.items()}
        neighbors = Neighbors.of(settings, grid, masses, float(np.mean(pulls)))
        precision = float(np.mean(precisions))
        for hour, fit in hours.items():
            ties = fit.daily.times(precision), Rows.to_zero(neighbors.rows(hour, grid))
            hours[hour] = replace(fit, ties=Rows.stack(ties))
            if hour in known and (stored := _on_grid(grid, known[hour])) is not None:
                masses[hour] = stored
        together = _together(list(hours.values()), model.ridge, list(masses.values()))
    return Fit(
        model, neighbors, lane_times, trust, precision, dict(zip(hours, together, strict=True))
    )


def _on_grid(grid: Cells, cells: Cells) -> Floats | None:
    """The travelers in each of the grid's cells, or None if some are in none of them."""

    def boxes(of: Cells) -> list[tuple[float, ...]]:
        ends = of.entry, of.exit, of.vot_low, of.vot_high, of.carpool_low, of.carpool_high
        return list(map(tuple, np.column_stack([*ends, of.toll_share]).tolist()))

    travelers = dict(zip(boxes(cells), cells.travelers, strict=True))
    masses = np.array([travelers.pop(box, 0.0) for box in boxes(grid)])
    return None if travelers else masses


def _together(hours: list[HourFit], ridge: Floats | float, start: list[Floats]) -> list[HourFit]:
    """Solve all hours at once, and leave each with the targets that the others leave to it."""
    blocks = [Block(*hour.own, hour.ties.matrix, ridge) for hour in hours]
    target = hours[0].ties.target
    masses = solve_demand(blocks, -target, start)
    parts = [block.coupling @ mass for block, mass in zip(blocks, masses, strict=True)]
    left = target - np.sum(parts, axis=0) + parts
    return [
        replace(hour, masses=mass, ties=hour.ties._replace(target=rest))
        for hour, mass, rest in zip(hours, masses, left, strict=True)
    ]


def _responses(corridor: Corridor, observations: Observations, cells: int) -> int:
    """How many numbers the fit holds at once."""
    rows = np.bincount(observations.hour) * 2 * len(corridor.segments)
    held = 2 * np.minimum(rows, 2 * cells).sum() + 4 * rows.max()
    return int(held + len(observations) * len(corridor.occupancies)) * cells


def _check_size(corridor: Corridor, observations: Observations, cells: int) -> None:
    if _responses(corridor, observations, cells) > MOST_RESPONSES:
        raise InputError(
            f"{len(observations):,} day-hours with {cells:,} cells each would need over "
            f"{MOST_RESPONSES * 8 / 1e9:.0f} GB; select fewer `hours` or dates, or a coarser grid"
        )
