"""The report's sections on the day's schedules."""

from collections.abc import Iterator
from typing import Any

from hotopt.game.corridor import hot_lanes_text
from hotopt.report import figures
from hotopt.report.findings import Study, is_known, quantity, rounded
from hotopt.report.page import Block, Panel, Picture, Table
from hotopt.report.text import amount, number, source_of_gain, words
from hotopt.results.day import DAY_UNITS


def schedules(study: Study) -> Iterator[Block]:
    """The day's gains at a glance, and then each objective's tolls."""
    notes = study.notes("schedule")
    if (days := study.frames.get("days")) is None:
        yield f"There is no schedule for the day: {notes[0]}."
        return
    yield (
        f"A schedule for each objective, with {hot_lanes_text(study.hot_lanes)}. Tolls are a lone "
        f"driver's, in steps of ${study.record['toll_step']:.2f}, and each moves by at most "
        f"${study.record['max_change']:.2f} from one hour to the next."
    )
    yield [f"{note[0].upper()}{note[1:]}." for note in notes]
    records = days.to_dict("records")
    rows = [
        [
            words(day["objective"]).capitalize(),
            _in_units(day, "gain"),
            rounded(day["gain_percent"]),
            _in_units(day, "price_of_limit"),
        ]
        for day in records
    ]
    header = ["Best for", "Gain\nover today", "Gain\n%", "Price of\nthe limit"]
    caption = "Totals for the day. The limit's price is the further gain if tolls could jump."
    yield Table("day_gains", caption, header, rows, days)
    for day in records:
        yield _panel(study, day)


def _in_units(day: dict[str, Any], column: str) -> str:
    return quantity(day[column], DAY_UNITS.get(day["objective"], ""))


def _panel(study: Study, day: dict[str, Any]) -> Panel:
    every = study.frames["schedule"]
    names = study.period.corridor.segment_names
    hours = every[every["objective"] == day["objective"]]
    name = f"schedule_{day['objective']}"
    columns = [f"toll:{segment}" for segment in names]
    tolls = hours[columns].to_numpy()
    rows = [
        [f"{hour}:00", *(number(toll, 2) for toll in row)]
        for hour, row in zip(hours["period"], tolls, strict=True)
    ]
    shades = tolls / (every[columns].max(axis=None) or 1)
    figure = figures.day_tolls(hours, study.scenario)
    text = f"{_verdict(day)} {source_of_gain(hours.to_dict('records'))}".rstrip()
    if outside := study.count_extrapolated("schedule", day["objective"]):
        text += (
            f" In {outside} of {len(hours)} hours it has tolls, flows or a lane count that were "
            "not observed then, so the gain is an extrapolation."
        )
    return Panel(
        f"Best for {words(day['objective'])}",
        text,
        Table(name, "Tolls in $.", ["From", *names], rows, hours, shades=shades.tolist()),
        Picture(name, "Beside today's tolls.", figure),
    )


def _verdict(day: dict[str, Any]) -> str:
    proof = "No schedule within these rules is better."
    if day["status"] != "global":
        proof = "It is not proved to be the best."
    if not is_known(day["gain"]):
        return proof
    if day["gain"] <= 0:
        return f"This schedule does not beat today's tolls, which need not keep its rules. {proof}"
    percent = day["gain_percent"]
    share = f", or {rounded(percent)}%," if is_known(percent) else ""
    return f"It gains about {_in_units(day, 'gain')} a day{share} over today's tolls. {proof}"


def hour_by_hour(study: Study) -> Iterator[Block]:
    if (days := study.frames.get("days")) is None:
        return
    table = study.frames["schedule"]
    caption = "What each schedule gains over today's tolls, hour by hour."
    yield Picture("hourly_gains", caption, figures.hourly_gains(table))
    figure = figures.day_tolls(table, study.scenario)
    yield Picture("hourly_tolls", "The schedules side by side.", figure, table)
    rows = [
        [
            f"{words(day['objective']).capitalize()} {_unit(day['objective'])}".strip(),
            *(amount(day[key]) for key in ("today_value", "value", "free_value", "price_of_limit")),
            number(day["movement"], 2),
            day["status"],
        ]
        for day in days.to_dict("records")
    ]
    header = ["Objective", "Today", "Schedule", "With no limit\non moves", "Price of\nthe limit"]
    header += ["Tolls move\nin all, $", "Status"]
    yield Table("price_of_limit", "The day's totals, as computed.", header, rows, days)


def _unit(objective: str) -> str:
    return f"({DAY_UNITS[objective]})" if objective in DAY_UNITS else ""
