"""Refits of one hour that differ in all that the observations leave in doubt.

Resampling the days shows their luck. It cannot show the fit's bias, or what was never recorded, so
each refit also draws the assumptions and the fit's arbitrary choices anew, and leans to one side.
Further refits change one thing alone, to show which doubt matters most.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from threadpoolctl import threadpool_limits

from hotopt import progress
from hotopt.calibration.counts import Counts
from hotopt.calibration.demand import DemandModel, HourRows
from hotopt.calibration.fit import finer_settings, fit_corridor, populated, road
from hotopt.calibration.lane_times import FLOW_ERRORS, anchor, fit_lane_times
from hotopt.calibration.priors import LEAST_RIDGE, Neighbors
from hotopt.calibration.qp import Block, Rows, solve_hour
from hotopt.calibration.ranges import NearFits, slack
from hotopt.calibration.response import Responder
from hotopt.calibration.settings import Settings
from hotopt.errors import InputError
from hotopt.game.arrays import Floats
from hotopt.game.observed import ALL, Observations, OccupancyShares, Revenue
from hotopt.game.scenario import Period, Scenario
from hotopt.parallel import Executor

LEVEL = 0.9
ENDS = ((1 - LEVEL) / 2, (1 + LEVEL) / 2)
FEWEST_REFITS = 19  # whose least and greatest hold one more draw with probability LEVEL

EDGE_SHIFT = 0.4  # the most that a grid edge moves, as a share of the way to its neighbor
WEAKEST_PULL = 0.01  # of the fit's own weights on the mix and on neighboring hours
UNTRIED_REACH = 2.0  # trial tolls run to this multiple of the mean toll, or to the highest seen
RESAMPLES_ALONE = 5  # refits in which only the days change


class Variation(NamedTuple):
    """Refits that differ from the fit in one `source` of doubt, with its value in each."""

    source: str
    values: list[float] | None
    periods: list[Period]


class _Task(NamedTuple):
    """With a `number`, the days are resampled. With no `settings`, everything else is drawn too."""

    number: int | None
    settings: Settings | None = None


def bootstrap(
    scenario: Scenario,
    hour: int,
    observations: Observations,
    occupancy: OccupancyShares | None,
    refits: int,
    seed: int,
    executor: Executor,
    revenue: Revenue | None = None,
) -> tuple[list[Period], list[Variation]]:
    """Refit around the scenario's stored settings. Each keeps the scenario's tolls as today's."""
    days = int(np.sum(observations.hour == hour))
    if days < 5:
        raise InputError(f"resampling needs at least 5 days at {hour}:00; the traffic has {days}")
    settings = Settings.of(scenario)
    executor.warm_up(__name__)
    with threadpool_limits(1):
        known = {period.hour: period.cells for period in scenario.periods}
        fit = fit_corridor(scenario.corridor, observations, occupancy, settings, revenue, known)
    settings = fit.model.settings
    finest = finer_settings(fit, observations).carpool_edges
    fitted = fit.hours[hour]
    doubts = _doubts(settings, fit.model.counts, fitted.predictor.bonus.reliance)
    refit = _Refit(
        scenario.period(hour),
        observations,
        settings,
        finest,
        doubts,
        fit.model.counts,
        fit.trust,
        fit.precision,
        fit.neighbors,
        fitted.masses,
        fitted.daily.target,
        fitted.neighbors.target,
        seed,
    )
    del fit, fitted  # every hour's rows, which would else be held beside the workers'
    resamples = min(refits, RESAMPLES_ALONE)
    tasks = [_Task(number) for number in range(refits)]
    tasks += [_Task(number, settings) for number in range(resamples)]
    tasks += [_Task(None, _with(settings, {n: end})) for n, ends in doubts.items() for end in ends]
    periods = []
    with progress.track("Refitting on resampled days", len(tasks)) as advance:
        for period in executor.map(refit, tasks):
            periods.append(period)
            advance(1)
    rest = iter(periods[refits + resamples :])
    variations = [Variation("days", None, periods[refits : refits + resamples])]
    for name, ends in doubts.items():
        pair = [next(rest), next(rest)]
        if name == "cutoff":  # which a user knows by the bonus that it implies
            variations.append(Variation("hot_bonus", [p.hot_bonus.sum() for p in pair], pair))
        else:
            variations.append(Variation(name, list(ends), pair))
    return periods[:refits], variations


def _doubts(settings: Settings, counts: Counts, reliance: float) -> dict[str, tuple[float, float]]:
    """The ends between which each assumption may lie. Flows that show the response leave none."""
    doubts = {}
    payer = settings.payer_elasticity
    carpool = settings.carpool_elasticity
    if reliance and payer is not None and carpool is not None:
        doubts["payer_elasticity"] = payer / 2, max(min(2 * payer, -0.1), -3)
        doubts["carpool_elasticity"] = carpool / 3, min(max(3 * carpool, 0.03), 1)
        doubts["cutoff"] = 1.4 * settings.cutoff, settings.cutoff / 1.4
    if reliance and (share := counts.untagged_share) is not None:
        reach = reliance / 2
        doubts["untagged_toll_share"] = max(share - reach, 0), min(share + reach, max(share, 0.95))
    return doubts


def _with(settings: Settings, values: Mapping[str, float]) -> Settings:
    return replace(settings, **values)  # type: ignore[arg-type]


def interval(refitted: Floats, fitted: float) -> tuple[float, float]:
    """For a figure's true value: the percentile and the basic bootstrap intervals together.

    The truth may be like a refit. Or the fit may miss the truth as a refit misses the fit, which
    puts the truth on the other side. Weibull's quantiles hold one more draw as often as they claim.
    """
    reach = float(abs(np.quantile(refitted, ENDS, method="weibull") - fitted).max())
    return fitted - reach, fitted + reach


@dataclass(frozen=True)
class _Refit:
    """What a worker needs. The targets are what the other hours, held fixed, leave to this one."""

    period: Period
    observations: Observations
    settings: Settings
    finest_carpool_edges: Sequence[float]
    doubts: Mapping[str, tuple[float, float]]
    counts: Counts
    trust: float
    precision: float
    neighbors: Neighbors
    masses: Floats
    daily_target: Floats
    neighbor_target: Floats
    seed: int

    def __call__(self, task: _Task) -> Period:
        number = task.number or 0
        rng = np.random.default_rng([self.seed, number])
        corridor = self.period.corridor
        every = self.observations if task.number is None else _resampled(self.observations, rng)
        seen = every.select(every.hour == self.period.hour)
        flow_errors = FLOW_ERRORS if task.settings else rng.random()
        times = fit_lane_times(every, corridor, self.settings.lane_times, flow_errors)
        delay = times.delay[self.period.hour]
        pull = 1.0
        if (settings := task.settings) is None:
            pull = WEAKEST_PULL ** rng.random()
            settings = self._drawn(pull, rng)
            if settings.lane_times == "anchored" and number % 2:
                delay = anchor(seen, corridor, times.free_flow, by_day=1)
        share = None if self.counts.untagged_share is None else settings.untagged_toll_share
        grid = settings.grid(corridor, share)
        counts = replace(self.counts, untagged_share=share)
        model = DemandModel(Responder(corridor, grid, share), settings, counts)
        start = self.masses if len(self.masses) == len(grid) else None
        lanes = road(corridor, seen, times.free_flow, delay, grid)
        with threadpool_limits(1):
            rows = model.rows(seen, self.trust, lanes, start)
            terms = Rows.stack([rows.data, rows.priors, *self._ties(seen, rows, pull)])
            masses = solve_hour(Block.alone(terms, model.ridge), np.zeros(0), rows.masses)
            bonus = rows.predictor.bonus.minutes
            if task.settings is None:
                masses = _leaning(model, seen, bonus, terms, masses, rows.noise, rng)
        cells = populated(grid, masses)
        return replace(lanes, cells=cells, hot_bonus=bonus, tolls=self.period.tolls)

    def _drawn(self, pull: float, rng: Generator) -> Settings:
        """Each assumption is as likely to lie on one side of the fit's as on the other."""
        settings = self.settings
        assumed = {
            name: float(np.interp(rng.uniform(-1, 1), (-1, 0, 1), (a, getattr(settings, name), b)))
            for name, (a, b) in self.doubts.items()
        }
        return replace(
            _with(settings, assumed),
            vot_edges=_shifted(settings.vot_edges, rng),
            carpool_edges=_shifted(self.finest_carpool_edges, rng),
            mix_weight=pull * settings.mix_weight,
            shape_weight=pull**2,  # the strongest prior, where many truly have high values of time
        )

    def _ties(self, seen: Observations, rows: HourRows, pull: float) -> list[Rows]:
        """To the other hours. They are in doubt too, so these ties weaken with the priors."""
        days = self.counts.at(ALL)
        grid = rows.responses.responder.cells
        weight = days.draws(seen) * (pull if len(self.neighbors.totals) > 1 else 1)
        daily = Rows(self.precision * days.rows(seen, rows.responses).matrix, self.daily_target)
        neighbors = Rows(self.neighbors.rows(self.period.hour, grid), self.neighbor_target)
        return [daily.times(np.sqrt(weight)), neighbors.times(np.sqrt(pull))]


def _resampled(observations: Observations, rng: Generator) -> Observations:
    """Each hour's days, drawn with replacement."""
    by_hour = (np.flatnonzero(observations.hour == hour) for hour in np.unique(observations.hour))
    return observations.select(np.sort(np.concatenate([rng.choice(r, len(r)) for r in by_hour])))


def _shifted(edges: Sequence[float], rng: Generator) -> list[float]:
    """Real preferences lie on no grid. The lowest edge stays."""
    gaps = np.diff(edges)
    shift = EDGE_SHIFT * rng.uniform(-1, 1, len(edges))
    return (
        edges + shift * np.where(shift < 0, np.r_[0, gaps], np.r_[0, gaps[1:], gaps[-1]])
    ).tolist()


def _leaning(
    model: DemandModel,
    seen: Observations,
    bonus: Floats,
    terms: Rows,
    masses: Floats,
    noise: float,
    rng: Generator,
) -> Floats:
    """Move among the demands that fit almost as well, in directions that bear on a design."""
    cells = model.responder.cells
    tolls = seen.toll.mean(axis=0)
    saved = seen.time_saved.mean(axis=0) + bonus
    room = slack(noise, len(tolls))
    # First a random blend of today's revenue, and of how flows and revenue answer other tolls.
    untried = rng.uniform(0, np.maximum(UNTRIED_REACH * tolls, seen.toll.max(axis=0)))
    responses = model.responder(np.array([saved, saved]), np.array([tolls, untried]))
    flows = responses.flows
    paying = responses.revenue() / model.counts.toll
    figures = np.vstack([flows[1] - flows[0], paying[1] - paying[0], paying[0]])
    near = NearFits.of(terms, model.ridge, masses, room * rng.random())
    precision = 0.005 * seen.hot_flow.mean(axis=0).sum() + 1
    masses = near.furthest(rng.normal(size=len(figures)) @ figures, precision)
    # Then the mean value of time, since tolls reveal nothing of values far above or below them.
    worth = (cells.vot_low + cells.vot_high) * (cells.exit - cells.entry + 1)
    near = near.around(masses, LEAST_RIDGE, room / 4)
    now = float(worth @ masses) + 1
    way = rng.uniform(-1, 1)
    end = near.furthest(-worth, 0.01 * now)
    # Upward, only the grid's last edge sets a limit, so go as far in proportion as downward.
    goal = now * (float(worth @ end + 1) / now) ** way
    if way < 0:
        end = near.furthest(worth, 0.01 * now)
    return masses + min(abs(goal - now) / (abs(float(worth @ end) - now) + 1), 1) * (end - masses)
