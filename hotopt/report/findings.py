"""What a study found: its tables, and the findings that open its report.

Each sentence is read off those tables.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeGuard

import pandas as pd

from hotopt.calibration.assessment import DailyFit
from hotopt.calibration.settings import Settings
from hotopt.game.corridor import hot_lanes_text
from hotopt.game.scenario import Period, Scenario
from hotopt.report.page import Block, Headline
from hotopt.report.text import number, source_of_gain
from hotopt.results.tables import method_name

_MOST_DECIMALS = 6
_COARSE_STEP = 1.5  # a step is too coarse if continuous tolls gain this many times as much,
_LEAST_GAIN = 1e-3  # and at least this share of the objective


class _Wording(NamedTuple):
    """An objective and its gains, as a planner would say them."""

    title: str
    verb: str
    unit: str


_WORDING = {
    "travel_time": _Wording("Travelers' time", "save", "minutes"),
    "vehicle_time": _Wording("Vehicles' time on the road", "save", "vehicle-minutes"),
    "revenue": _Wording("Toll revenue", "earn a further", "$"),
    "cost": _Wording("Travelers' cost in time, tolls and carpooling", "save", "$"),
}
_YOUR_OWN = _Wording("Your objective", "gain", "")
_DOUBTS = {
    "days": "the choice of days",
    "payer_elasticity": "how paying drivers respond",
    "carpool_elasticity": "how carpools respond",
    "hot_bonus": "the worth of a reliable lane",
    "untagged_toll_share": "what drivers with no transponder pay",
}

Row = dict[str, Any]


@dataclass(frozen=True)
class Study:
    """`hot_lanes` is the count that the hourly and the trust sections speak of."""

    scenario: Scenario
    period: Period
    hot_lanes: int
    frames: Mapping[str, pd.DataFrame]
    daily: DailyFit | None
    record: Mapping[str, Any]

    @property
    def enumerated(self) -> pd.DataFrame:
        designs = self.frames["designs"]
        return designs[designs["method"] == "enumerate"]

    def rows(self, table: str) -> list[dict[str, Any]]:
        """A table that no stage gave has no rows."""
        return self.frames[table].to_dict("records") if table in self.frames else []

    def count_extrapolated(self, table: str, objective: str) -> int:
        """How many of a table's optima lie outside what the scenario was fitted on."""
        rows = self.rows("extrapolated")
        return sum((row["table"], row["objective"]) == (table, objective) for row in rows)

    def is_extrapolated(self, design: Row) -> bool:
        """The same for one row of the table of designs."""
        key = {name: design[name] for name in ("objective", "hot_lanes")}
        return {"table": "designs"} | key in self.rows("extrapolated")

    def notes(self, stage: str) -> list[str]:
        """Why a stage has no answer, or its warnings."""
        return [note["message"] for note in self.rows("notes") if note["stage"] == stage]

    def at_main_count(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The rows for `hot_lanes`, or for the first count that has a design."""
        counts = self.enumerated["hot_lanes"].tolist()
        return frame[
            frame["hot_lanes"] == (self.hot_lanes if self.hot_lanes in counts else counts[0])
        ]


def is_known(value: float | None) -> TypeGuard[float]:
    return value is not None and math.isfinite(value)


def rounded(value: float | None) -> str:
    """Two significant digits, as a fitted scenario supports no more."""
    if not is_known(value) or value == 0:
        return number(value)
    value = float(f"{value:.1e}")
    decimals = 1 - math.floor(math.log10(abs(value)))
    return number(value, min(max(decimals, 0), _MOST_DECIMALS))


def quantity(value: float | None, unit: str) -> str:
    """Such as `$1,200/h` or `340 min`."""
    if not is_known(value):
        return number(value)
    if not unit.startswith("$"):
        return f"{rounded(value)} {unit}".strip()
    sign = "-" if round(value, _MOST_DECIMALS) < 0 else ""
    return f"{sign}${rounded(abs(value))}{unit.removeprefix('$')}"


def findings(study: Study) -> Iterator[Block]:
    """A headline for each objective, with what it rests on."""
    yield _assumed_responses(study)
    for row in study.at_main_count(study.enumerated).to_dict("records"):
        wording = _WORDING.get(row["objective"], _YOUR_OWN)
        text = " ".join(_gains(study, row, wording))
        yield Headline(wording.title, text, [*_grounds(study, row, wording.unit)])
    yield Headline("How exact the tolls are", "", [*_exactness(study)])
    notes = (note for note in study.rows("notes") if note["stage"] != "schedule")
    yield [f"Note on {note['stage']}: {note['message']}" for note in notes]


def _fit_at_peak(study: Study) -> Row:
    """The fit report's row for the hour that is studied. Empty, if it has none."""
    hours = (study.scenario.fit or {}).get("hours", [])
    return next((row for row in hours if row.get("period") == study.period.hour), {})


def _assumed_responses(study: Study) -> str:
    if not _fit_at_peak(study).get("reliance"):
        return ""
    settings = Settings.of(study.scenario)
    if settings.payer_elasticity is None or settings.carpool_elasticity is None:
        return ""
    return (
        "The observations do not show how drivers respond to other tolls, so every gain below "
        f"rests on an assumption: tolls 10% higher lose {-10 * settings.payer_elasticity:.1f}% of "
        f"the paying drivers, and add {10 * settings.carpool_elasticity:.1f}% to carpooling."
    )


def _gains(study: Study, row: Row, wording: _Wording) -> Iterator[str]:
    def gain(found: Row) -> str:
        percent = found["gain_percent"]
        share = f", or {rounded(percent)}%" if is_known(percent) else ""
        return f"{wording.verb} {quantity(found['gain'], wording.unit)}{share}."

    when = f"In the hour from {study.period.hour}:00, with {hot_lanes_text(row['hot_lanes'])}"
    if is_known(row["gain"]) and row["gain"] > 0:
        yield f"{when}, the best tolls {gain(row)}"
        yield f"They are {_tolls(study, row)}."
    elif is_known(row["gain"]):
        yield f"{when}, none of the allowed tolls beat today's."
    else:
        yield f"{when}, there is no figure for today to compare the best tolls with."
    for day in study.rows("days") if len(study.scenario.periods) > 1 else ():
        if day["objective"] == row["objective"] and is_known(day["gain"]) and day["gain"] > 0:
            yield f"Over the day, the scheduled tolls {gain(day)}"


def _grounds(study: Study, row: Row, unit: str) -> Iterator[str]:
    objective = row["objective"]
    if source := source_of_gain([row]):
        yield source
    if objective == "revenue" and (unpaid := _unpaid(study)):
        yield unpaid
    if study.is_extrapolated(row):
        yield "These tolls, their flows or their lane count lie outside what was observed."
    for trial in study.rows("bootstrap"):
        if (trial["objective"], trial["design"]) == (objective, "optimum"):
            yield (
                f"The 90% interval of the hour's gain is {quantity(trial['gain_low'], unit)} to "
                f"{quantity(trial['gain_high'], unit)}. These tolls beat today's in "
                f"{trial['beats_today']:.0%} of the refits, and their gain depends most on "
                f"{_DOUBTS[trial['moved_most_by']]}."
            )
    yield from _between_steps(study, row, unit)
    rivals = study.enumerated[study.enumerated["objective"] == objective]
    leader = rivals.sort_values("gain", ascending=False).iloc[0]
    if leader["hot_lanes"] != row["hot_lanes"] and (leader["gain"] or 0) > 0:
        text = (
            f"With {hot_lanes_text(leader['hot_lanes'])}, the hour's gain would be "
            f"{quantity(leader['gain'], unit)}"
        )
        if leader["hot_lanes"] != study.period.corridor.hot_lanes:
            text += ". That is no forecast, since the model lets nobody change route or hour"
        yield f"{text}."


def _between_steps(study: Study, row: Row, unit: str) -> Iterator[str]:
    """Where tolls are low, the step can hide most of the gain."""
    if any(name.startswith("decision:") for name in row):
        return  # the continuous rows drop those steps too
    if not is_known(row["gain"]):
        return
    least = max(_COARSE_STEP * row["gain"], _LEAST_GAIN * abs(row["value"]))
    wanted = method_name("mpec", on_lattice=False), row["objective"], row["hot_lanes"]
    for free in study.rows("designs"):
        is_wanted = (free["label"], free["objective"], free["hot_lanes"]) == wanted
        if is_wanted and is_known(free["gain"]) and free["gain"] > least:
            yield (
                f"Steps of ${study.record['toll_step']:.2f} are too coarse for this road. Without "
                f"them the hour's gain would be {quantity(free['gain'], unit)}, "
                f"at {_tolls(study, free)}."
            )


def _tolls(study: Study, row: Row) -> str:
    names = study.period.corridor.segment_names
    return ", ".join(f"${row[f'toll:{name}']:.2f} on {name}" for name in names)


def _unpaid(study: Study) -> str:
    """Who uses the HOT lanes without paying the posted toll, carpools aside."""
    if "untagged" in (study.scenario.fit or {}).get("vehicle_kinds", ()):
        mix = _fit_at_peak(study).get("mix")
        who = f"{mix[-1]:.0%} of the HOT lanes' vehicles" if mix else "Some vehicles"
        share = Settings.of(study.scenario).untagged_toll_share
        paid = f"to pay {share:.0%} of the toll" if share else "never to pay"
        return (
            f"{who} have no transponder, and are assumed {paid}. Billing them otherwise would "
            "change both today's revenue and this gain."
        )
    cells = study.period.cells
    if exempt := cells.travelers[cells.toll_share < 1].sum():
        return f"{exempt / cells.travelers.sum():.0%} of travelers pay less than the posted toll."
    return ""


def _exactness(study: Study) -> Iterator[str]:
    main = study.at_main_count(study.enumerated)
    names = study.period.corridor.segment_names
    widest = max((main[f"high:{name}"] - main[f"low:{name}"]).max() for name in names)
    if widest > 0:
        yield (
            f"Other tolls keep {study.record['keep']:.0%} of a gain. Among them, the toll on one "
            f"segment differs by as much as ${widest:.2f}."
        )
    designs = study.frames["designs"]
    lattice = designs[designs["label"] == method_name("mpec", on_lattice=True)]
    if len(lattice):
        gap = lattice["gap_percent"].max()
        how = "matched it" if gap < 1e-6 else f"came within about {rounded(gap)}% of it"
        yield (
            f"The hour's tolls come from trying the allowed ones in turn. A second method, the "
            f"MPEC, {how} in all {len(lattice)} designs that it returned."
        )
