"""Plots laid out as whole figures, for files and for the report."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from hotopt.game.scenario import Period, Scenario
from hotopt.report import plots
from hotopt.report.plots.designs import segments_in
from hotopt.report.style import panels, shared_legend
from hotopt.report.text import words
from hotopt.results.tables import frame

if TYPE_CHECKING:
    import pandas as pd

    from hotopt.equilibrium.theory import ExactEquilibrium, OneSegment


def single(plot: Callable[..., Any], *arguments: Any) -> Figure:
    figure, (ax,) = panels(1, height=4)
    plot(*arguments, ax=ax)
    return figure


def _each(
    plot: Callable[..., Any], keys: Iterable[Any], columns: int, height: float = 3.3
) -> Figure:
    keys = list(dict.fromkeys(keys))
    figure, axes = panels(len(keys), columns, height)
    for key, ax in zip(keys, axes, strict=True):
        plot(key, ax=ax)
    return figure


def fronts(table: "pd.DataFrame") -> Figure:
    return shared_legend(_each(partial(plots.front, table), table["objective"], 3, 3.8))


def hourly_tolls(table: "pd.DataFrame", scenario: Scenario) -> Figure:
    plot = partial(plots.hourly_tolls, table, scenario)
    return shared_legend(_each(plot, scenario.corridor.segment_names, 3))


def day_tolls(table: "pd.DataFrame", scenario: Scenario) -> Figure:
    """A row of panels for each segment, and a phone-wide column for each objective."""
    segments = scenario.corridor.segment_names
    objectives = table["objective"].unique()
    size = 0.4 + 3.2 * len(objectives), 0.9 + max(0.85 * len(segments), 1.8)
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(len(segments), len(objectives), sharex=True, sharey=True, squeeze=False)
    for objective, column in zip(objectives, grid.T, strict=True):
        for segment, ax in zip(segments, column, strict=True):
            plots.day_tolls(table, scenario, objective, segment, ax).label_outer()
        if len(objectives) > 1:
            column[0].set_title(f"{words(objective).capitalize()}\n", fontweight="bold")
    return shared_legend(figure, columns=3)


def hourly_gains(table: "pd.DataFrame") -> Figure:
    figure = _each(partial(plots.hourly_gain, table), table["objective"], 2)
    figure.set_figwidth(11)
    return shared_legend(figure)


def toll_ranges(table: "pd.DataFrame") -> Figure:
    segments = len(segments_in(table))
    figure = _each(partial(plots.toll_ranges, table), table["objective"], 2, 1.3 + 0.28 * segments)
    figure.set_figwidth(11)
    return shared_legend(figure)


def incidence(table: "pd.DataFrame") -> Figure:
    def plot(objective: str, ax: Any) -> None:
        plots.incidence(table[table["objective"] == objective], ax)
        ax.set_title(f"Best for {words(objective)}")

    groups = min(table.groupby("objective").size().max(), 16)
    figure = _each(plot, table["objective"], 2, 1.4 + 0.18 * groups)
    figure.set_figwidth(11)
    return figure


def gain_intervals(table: "pd.DataFrame") -> Figure:
    figure = _each(partial(plots.gain_intervals, table), table["objective"], 2, 2.2)
    figure.set_figwidth(11)
    return shared_legend(figure)


def sensitivity(sweep: "pd.DataFrame") -> Figure:
    """The best value beside the tolls that reach it."""
    figure, (left, right) = panels(2, height=3.8)
    figure.set_figwidth(10)
    plots.swept_value(sweep, left)
    plots.swept_tolls(sweep, right)
    return figure


def preferences(period: Period) -> Figure:
    return _each(partial(plots.preferences, period), period.corridor.occupancies, 3)


def best_responses(game: "OneSegment", found: "ExactEquilibrium") -> Figure:
    return single(plots.best_responses, game, found)


def statics(game: "OneSegment", toll: float, capacity_share: float, toll_max: float) -> Figure:
    """Sweeps through the given point, and the map around it."""
    tolls = np.linspace(0, toll_max, 71)[1:]
    shares = np.linspace(0.02, 0.98, 49)
    figure, axes = panels(3, height=3.6)
    plots.sweep(game.sweep(tolls, [capacity_share]), "toll", axes[0])
    plots.sweep(game.sweep([toll], shares), "capacity_share", axes[1])
    regimes = (
        {"toll": one, "capacity_share": share, "regime": game.regime(one, share)}
        for one, share in product(tolls, shares)
    )
    plots.regime_map(frame(regimes), axes[2])
    axes[0].set_title(f"{capacity_share:.0%} of the capacity HOT")
    axes[1].set_title(rf"Toll \${toll:.2f}")
    return shared_legend(figure)
