"""Plots of designs. Each reads the table that a result's `to_frame` or `incidence` gives."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hotopt.game.corridor import hot_lanes_text
from hotopt.game.scenario import Scenario
from hotopt.report.style import (
    BLUE,
    COLORS,
    GRAY,
    MARKERS,
    ORANGE,
    VERMILION,
    axes_or_new,
    band,
    hours_axis,
    label,
    literal,
    short,
    thousands,
)
from hotopt.report.text import words
from hotopt.results.tables import method_name

if TYPE_CHECKING:
    import pandas as pd

_TOLL = literal("Toll ($)")
_TODAY = "#C9CED3"
_LINES = {"enumerate": ("Enumeration", BLUE, "-"), "mpec": ("MPEC", VERMILION, "--")}
_RINGS: dict[str, Any] = {"linestyle": "none", "fillstyle": "none", "markersize": 9}


def segments_in(table: "pd.DataFrame") -> list[str]:
    """The segments of a table of designs, which has a column `toll:NAME` for each."""
    return [column.removeprefix("toll:") for column in table if column.startswith("toll:")]


def front(fronts: "pd.DataFrame", objective: str, ax: Axes | None = None) -> Axes:
    """Revenue against `objective`: a line for enumeration, and rings for the MPEC."""
    ax = axes_or_new(ax)
    rows = fronts[fronts["objective"] == objective]
    for (count, method), points in rows.groupby(["hot_lanes", "method"]):
        x = points["value"]
        y = points["revenue"]
        at = count - 1
        color = COLORS[at % len(COLORS)]
        lanes = hot_lanes_text(count)
        if method == "mpec":
            ax.plot(
                x,
                y,
                MARKERS[at % len(MARKERS)],
                color=color,
                fillstyle="none",
                markersize=8,
                label=f"{lanes}, MPEC",
            )
        else:
            ax.plot(
                x,
                y,
                ".-",
                color=color,
                markersize=3,
                drawstyle="steps-post",
                label=f"{lanes}, lattice",
            )
    ax.set(xlabel=literal(label(objective)), ylabel=literal(label("revenue")))
    ax.xaxis.set_major_locator(MaxNLocator(4))
    thousands(ax.xaxis)
    thousands(ax.yaxis)
    ax.legend(frameon=False, fontsize="small")
    return ax


def hourly_tolls(
    schedule: "pd.DataFrame", scenario: Scenario, segment: str, ax: Axes | None = None
) -> Axes:
    """Each objective's best toll by hour, against today's and the band of 95% of the days."""
    ax = axes_or_new(ax)
    at = scenario.corridor.position(segment)
    if seen := {p.hour: p.observed.toll for p in scenario.periods if p.observed}:
        low = [toll.low[at] for toll in seen.values()]
        high = [toll.high[at] for toll in seen.values()]
        band(ax, list(seen), low, high, GRAY, "Today, 95% of days")
    today = [period.tolls[at] for period in scenario.periods]
    ax.plot(scenario.hours, today, ".-", color="black", linewidth=2, label="Today")
    for style, (objective, rows) in enumerate(schedule.groupby("objective", sort=False)):
        name = words(objective).capitalize()
        ax.plot(
            rows["period"],
            rows[f"toll:{segment}"],
            marker=MARKERS[style],
            color=COLORS[style],
            linewidth=0.8,
            fillstyle="none",
            markersize=5,
            label=name,
        )
    ax.set(ylabel=_TOLL, title=short(segment))
    ax.set_ylim(bottom=-0.2)
    hours_axis(ax)
    ax.legend(frameon=False, fontsize="small")
    return ax


def day_tolls(
    schedule: "pd.DataFrame",
    scenario: Scenario,
    objective: str,
    segment: str,
    ax: Axes | None = None,
) -> Axes:
    """One segment's toll through the day as steps, over today's in gray.

    Args:
        schedule: What `to_frame` gives for the result of `schedule`, or for a solved day.
        scenario: The one that was solved.
        objective: Whose schedule to draw.
        segment: A segment's name.
        ax: Where to draw; by default on new axes.

    Returns:
        The axes. A missing hour is a gap.
    """
    ax = axes_or_new(ax)
    at = scenario.corridor.position(segment)
    edges = np.arange(scenario.hours[0], scenario.hours[-1] + 2)

    def by_hour(hours: Iterable[int], tolls: Iterable[float]) -> list[float]:
        known = dict(zip(hours, tolls, strict=True))
        return [known.get(hour, np.nan) for hour in edges[:-1]]

    today = by_hour(scenario.hours, (period.tolls[at] for period in scenario.periods))
    ax.stairs(today, edges, fill=True, color=_TODAY, label="Today")
    methods = schedule[schedule["objective"] == objective].groupby("method", sort=False)
    for method, rows in methods:
        name, color, dashes = _LINES[method] if len(methods) > 1 else ("Schedule", BLUE, "-")
        tolls = by_hour(rows["period"], rows[f"toll:{segment}"])
        ax.stairs(tolls, edges, baseline=None, color=color, linestyle=dashes, lw=2, label=name)
    columns = [f"{kind}:{name}" for kind in ("toll", "today") for name in segments_in(schedule)]
    highest = max(schedule[columns].max(axis=None), 1)
    ax.set(xlabel="Time of day", xlim=(edges[0], edges[-1]), ylim=(-0.05 * highest, 1.08 * highest))
    ax.set_title(short(segment), loc="left", fontsize="medium", pad=3)
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 3, 4, 6, 10]))
    ax.xaxis.set_major_formatter("{x:.0f}:00")
    ax.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    ax.yaxis.set_major_formatter(literal("${x:g}"))
    ax.grid(axis="y", linewidth=0.4, alpha=0.5)
    ax.legend(frameon=False, fontsize="small")
    return ax


def hourly_gain(schedule: "pd.DataFrame", objective: str, ax: Axes | None = None) -> Axes:
    """The gain over today: bars in the objective's units, and a line in percent."""
    ax = axes_or_new(ax)
    rows = schedule[schedule["objective"] == objective]
    gain = rows["gain"].astype(float)
    percent = rows["gain_percent"].astype(float)
    ax.bar(rows["period"], gain, color=BLUE, alpha=0.75, label="Gain (left)")
    ax.set(title=literal(label(objective)), ylabel="Gain over today")
    thousands(ax.yaxis)
    hours_axis(ax)
    twin = ax.twinx()
    twin.plot(rows["period"], percent, "o-", color=ORANGE, markersize=4, label="Gain in % (right)")
    twin.set_ylabel("Gain (%)")
    twin.spines["top"].set_visible(False)
    # The two zeros must line up, or a loss could look like a gain.
    tops = [max(np.nan_to_num(values).max(), 1e-3) for values in (gain, percent)]
    below = min(
        *(np.nan_to_num(v).min() / top for v, top in zip((gain, percent), tops, strict=True)), 0
    )
    for axes, top in zip((ax, twin), tops, strict=True):
        axes.set_ylim(1.25 * below * top, 1.08 * top)
    return ax


def toll_ranges(designs: "pd.DataFrame", objective: str, ax: Axes | None = None) -> Axes:
    """The first enumerated optimum for `objective`, with each toll's near-optimal range."""
    ax = axes_or_new(ax)
    row = designs[(designs["objective"] == objective) & (designs["method"] == "enumerate")].iloc[0]
    names = segments_in(designs)
    low, high, best, today = (
        [row[f"{k}:{n}"] for n in names] for k in ("low", "high", "toll", "today")
    )
    places = np.arange(len(names))
    ax.hlines(
        places,
        low,
        high,
        color=BLUE,
        alpha=0.35,
        linewidth=9,
        capstyle="round",
        label="Near-optimal range",
    )
    ax.plot(best, places, "o", color=BLUE, label="Optimum")
    ax.plot(today, places, "x", color="black", label="Today")
    ax.set_yticks(places, list(map(short, names)))
    ax.set(xlabel=_TOLL, ylim=(len(names) - 0.5, -0.5), title=words(objective).capitalize())
    ax.legend(frameon=False, fontsize="small")
    return ax


def incidence(changes: "pd.DataFrame", ax: Axes | None = None) -> Axes:
    """The change in a trip's cost for each group of `Design.incidence`."""
    ax = axes_or_new(ax)
    if "vot_low" in changes:
        names = [
            f"{row['vot_low']:.3g} to {row['vot_high']:.3g}"
            + (f", pays {row['toll_share']:.0%}" if row.get("toll_share", 1) < 1 else "")
            for row in changes.to_dict("records")
        ]
        ax.set_ylabel(literal("Value of time ($/min)"))
    else:
        names = [
            f"{short(a, 14)} → {short(b, 14)}"
            for a, b in zip(changes["entry"], changes["exit"], strict=True)
        ]
    each = changes["cost_change_each"]
    ax.barh(range(len(names)), each, color=[ORANGE if change > 0 else BLUE for change in each])
    every = math.ceil(len(names) / 16)
    ax.set_yticks(range(len(names))[::every], names[::every], fontsize="small")
    ax.axvline(0, color="black", linewidth=0.8)
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.set(xlabel=literal("Change in cost ($ a trip)"), ylim=(len(names) - 0.5, -0.5))
    return ax


def gain_intervals(trials: "pd.DataFrame", objective: str, ax: Axes | None = None) -> Axes:
    """Each design's gain across the refits of `uncertainty`."""
    ax = axes_or_new(ax)
    rows = trials[trials["objective"] == objective]
    places = np.arange(len(rows))
    ax.hlines(
        places,
        rows["gain_low"],
        rows["gain_high"],
        color=BLUE,
        alpha=0.35,
        linewidth=9,
        label="90% interval",
    )
    ax.plot(rows["gain_mean"], places, "o", color=BLUE, label="Mean of the refits")
    ax.plot(rows["gain_worst"], places, "|", color="black", markersize=12, label="Worst refit")
    ax.axvline(0, color=GRAY, linewidth=0.8)
    ax.set_yticks(places, [name.replace("_", " ") for name in rows["design"]])
    ax.set(xlabel="Gain over today", title=literal(label(objective)), ylim=(len(rows) - 0.5, -0.5))
    ax.xaxis.set_major_locator(MaxNLocator(4))
    thousands(ax.xaxis)
    ax.legend(frameon=False, fontsize="small")
    return ax


def swept_value(sweep: "pd.DataFrame", ax: Axes | None = None) -> Axes:
    """The best value and that of today's tolls: a line for one method, rings for a second."""
    ax = axes_or_new(ax)
    found = sweep.dropna(subset="value")
    for at, (method, rows) in enumerate(_by_method(sweep)):
        name = f"Best, by {method_name(method, found['toll_step'].iloc[0] > 0)}"
        style = _RINGS if at else {"markersize": 4}
        ax.plot(rows["setting"], rows["value"], marker="o", color=BLUE, label=name, **style)
    today = found.groupby("setting")["today_value"].first()
    ax.plot(today.index, today.astype(float), ".--", color=GRAY, label="Today's tolls")
    ax.set_ylabel(literal(label(found["objective"].iloc[0])))
    thousands(ax.yaxis)
    return _settings_axis(ax, sweep)


def swept_tolls(sweep: "pd.DataFrame", ax: Axes | None = None) -> Axes:
    """Each segment's best toll: a line for one method, rings for a second."""
    ax = axes_or_new(ax)
    segments = segments_in(sweep)
    for second, (_, rows) in enumerate(_by_method(sweep)):
        for at, segment in enumerate(segments):
            named = not second and len(segments) <= len(COLORS)
            name = f" {short(segment)}" if named else None  # a leading _ would hide it
            color = COLORS[at % len(COLORS)]
            marker = MARKERS[at % len(MARKERS)]
            style = _RINGS if second else {"markersize": 4}
            tolls = rows[f"toll:{segment}"]
            ax.plot(rows["setting"], tolls, label=name, color=color, marker=marker, **style)
    ax.set_ylabel(literal("Best toll ($)"))
    top = max(ax.get_ylim()[1], 1)
    ax.set_ylim(-0.04 * top, 1.04 * top)
    return _settings_axis(ax, sweep)


def _by_method(sweep: "pd.DataFrame") -> list[tuple[str, "pd.DataFrame"]]:
    ordered = sweep.sort_values("setting")
    return [(str(method), rows) for method, rows in ordered.groupby("method")]


def _settings_axis(ax: Axes, sweep: "pd.DataFrame") -> Axes:
    """Settings at which no method has a design are marked along the foot."""
    counts = sweep.groupby("setting")["value"].count()
    empty = counts.index[counts == 0]
    if len(empty):
        foot = ax.get_xaxis_transform()
        ax.plot(empty, [0.03] * len(empty), "x", color=GRAY, transform=foot, label="No design")
    ax.set_xlabel(short(sweep["param"].iloc[0], 60))
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small")
    return ax
