"""On files that we make to the clearinghouse's layout."""

import gzip

import numpy as np
import pandas as pd
import pytest
from helpers import run_here, run_json

import hotopt
from hotopt.io.pems import read_pems
from hotopt.io.stations import read_stations

STATIONS = "ID\tType\tLength\tSegment\tName\n"
STATIONS += "1\tML\t1\tA\n2\tML\t3\tA\n3\tOR\t\tA\n4\tML\t1\tN/A\n5\tHV\t2\tA\n"


def row(station, lanes, minute=None, observed=100, total=("", "")):
    """`lanes` are (flow, speed). Without a minute, the row is hourly."""
    head = [
        f"03/02/2021 17:{minute or 0:02}:00",
        station,
        4,
        880,
        "N",
        "ML",
        1,
        40,
        observed,
        total[0],
        0.1,
        total[1],
    ]
    unused = 8 - len(lanes)
    if minute is None:
        rest = (
            [0] * 6 + [x for flow, speed in lanes for x in (flow, 0.1, speed)] + [""] * 3 * unused
        )
    else:
        rest = [x for flow, speed in lanes for x in (10, flow, 0.1, speed, 1)] + [
            "",
            "",
            "",
            "",
            0,
        ] * unused
    return ",".join(map(str, head + rest)) + "\n"


FIRST, SECOND = [(1200, 60), (600, 20), (1800, 60)], [(600, 45), (1200, 30), (2400, 30)]
HOURLY = row(1, FIRST) + row(2, SECOND) + row(3, [(5, "")]) + row(9, FIRST)
# Flows are averaged; times are 60 × miles / mph summed, with 50 mph the first station's mean.
WHOLE = [3000, 900, 60 / 50 + 180 / 30, 60 / 60 + 180 / 45]


def five_minutes(minutes=range(0, 60, 5)):
    scaled = {
        s: [(flow / 12, speed) for flow, speed in lanes] for s, lanes in ((1, FIRST), (2, SECOND))
    }
    return "".join(
        row(station, lanes, minute) for minute in minutes for station, lanes in scaled.items()
    )


@pytest.fixture
def read(tmp_path):
    def reader(*texts, hot_lane="1", **options):
        (tmp_path / "stations.txt").write_text(STATIONS)
        files = [tmp_path / f"{at}.txt.gz" for at in range(len(texts))]
        for file, text in zip(files, texts, strict=True):
            file.write_bytes(gzip.compress(text.encode()))
        found = read_pems(files, read_stations(tmp_path / "stations.txt", hot_lane), **options)
        return np.ravel(
            [found.ordinary_flow, found.hot_flow, found.ordinary_minutes, found.hot_minutes]
        )

    return reader


def test_both_layouts_give_the_papers_averages(read, monkeypatch):
    monkeypatch.setattr("hotopt.io.pems._CHUNK_BYTES", 500)
    assert read(HOURLY) == pytest.approx(WHOLE)
    assert read(five_minutes()) == pytest.approx(WHOLE)
    assert read(five_minutes(range(0, 25, 5)), five_minutes(range(25, 50, 5))) == pytest.approx(
        WHOLE
    )


def test_a_missing_station_never_shortens_the_segment(read):
    assert read(row(2, SECOND)) == pytest.approx([3600, 600, 240 / 30, 240 / 45])
    assert read(row(1, FIRST, observed=0) + row(2, SECOND)) == pytest.approx(read(row(2, SECOND)))
    assert read(row(1, FIRST, observed=0) + row(2, SECOND), min_observed=0) == pytest.approx(WHOLE)
    for text in (row(1, FIRST), five_minutes(range(0, 30, 5))):
        with pytest.raises(hotopt.InputError, match="no segment has a usable hour"):
            read(text)


def test_hv_stations_are_scaled_to_the_mainlines_length(read):
    text = row(1, [], total=(3000, 60)) + row(2, [], total=(4000, 30)) + row(5, [], total=(800, 60))
    assert read(text, hot_lane="HV") == pytest.approx([3500, 800, 7, 4])


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ([HOURLY, five_minutes()], "1.txt.gz, row 1: .*read already"),
        ([HOURLY + row(2, SECOND)[:60]], "row 5: not 42 fields"),
        ([HOURLY.replace("2400", "-2400")], "row 2: field 25 is negative"),
        ([HOURLY.replace("03/02/2021", "2021-03-02")], "row 1: the time"),
        (["a,b,c\n"], "row 1: 3 fields"),
        ([row(9, FIRST)], "no row is from a station"),
    ],
)
def test_faults_name_the_row(read, texts, message):
    with pytest.raises(hotopt.InputError, match=message):
        read(*texts)


def test_a_mistyped_station_is_not_dropped(tmp_path):
    (tmp_path / "stations.txt").write_text(STATIONS.replace("2\tML", "2\tML."))
    with pytest.raises(hotopt.InputError, match=r"row 3: type 'ML\.'"):
        read_stations(tmp_path / "stations.txt", "1")


def test_the_command_writes_a_long_table(tmp_path):
    (tmp_path / "stations.txt").write_text(STATIONS)
    (tmp_path / "hour.txt").write_text(HOURLY)
    run_json(
        "pems",
        tmp_path / "hour.txt",
        "--stations",
        tmp_path / "stations.txt",
        "--out",
        tmp_path / "out.csv",
        run=run_here,
    )
    (record,) = pd.read_csv(tmp_path / "out.csv").to_numpy().tolist()
    assert record[:3] == ["2021-03-02", 17, "A"]
    assert record[3:] == pytest.approx(WHOLE)
