"""What several test files need."""

import functools
import io
import itertools
import json
import os
import subprocess
import sys
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from unittest.mock import DEFAULT, patch

import numpy as np
import pytest

import hotopt
from hotopt import options
from hotopt.cli import main, output
from hotopt.io import inputs

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
CASE_NAMES = ["one-segment", "two-segment", "peak"]
OBJECTIVES = ["travel_time", "vehicle_time", "revenue", "cost"]
COARSE_GRID = {"vot_edges": [0, 2, 16], "carpool_edges": [0, 16]}  # where any fit will do

# The observations may not be redistributed, so they live outside the project.
I880_FILES = Path(os.environ.get("HOTOPT_I880_FILES", ROOT.parent / "shared" / "i880"))
needs_i880_files = pytest.mark.skipif(
    not (I880_FILES / "df_wide.csv").exists(),
    reason="the I-880 observations are absent; set HOTOPT_I880_FILES to their folder",
)


@functools.cache
def case(name):
    return hotopt.load(CASES / name).period()


def expected(name):
    return json.loads((CASES / name / "expected.json").read_text())


def run(*arguments, cwd=None, env=None):
    """Run the command line in a process of its own, as a user would."""
    command = [sys.executable, "-m", "hotopt", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=env, check=False)


def run_here(*arguments):
    """The same in this process, which is quicker, without the guards on signals and streams."""
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with (
        patch.multiple(sys, argv=["hotopt", *map(str, arguments)], stdout=out, stderr=err),
        patch.multiple(main, gc=DEFAULT, atexit=DEFAULT, reserve_standard_output=DEFAULT),
        patch.multiple(inputs, _read={}, _reserved={}),
        patch.object(main.interrupts, "stopping_on_interrupt", nullcontext),
        patch.object(output, "results", out),
        pytest.raises(SystemExit) as end,
    ):
        main.main()
    texts = (stream.buffer.getvalue().decode() for stream in (out, err))
    return subprocess.CompletedProcess(arguments, end.value.code or 0, *texts)


def run_json(*arguments, run=run):
    result = run(*arguments, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def refusal(*arguments, code=2, run=run):
    """The one line that a failing command prints."""
    result = run(*arguments)
    assert result.returncode == code, result.stderr
    assert "Traceback" not in result.stderr
    (line,) = [line for line in result.stderr.splitlines() if line.startswith("error: ")]
    return line


def points(period):
    """The same period with classic user classes."""
    return replace(period, cells=period.cells.centers())


@functools.cache
def merged(period):
    """With one cell for each trip and band: about as congested, and a quarter of the equations."""
    cells = period.cells
    keys = [cells.entry, cells.exit, cells.vot_low, cells.vot_high, cells.toll_share]
    keys, group = np.unique(np.column_stack(keys), axis=0, return_inverse=True)
    travelers = np.bincount(group, cells.travelers)
    weights = (group == np.arange(len(keys))[:, None]) * cells.travelers / travelers[:, None]
    disutilities = weights @ cells.carpool_low, weights @ cells.carpool_high
    *boxes, toll_share = keys.T
    return replace(period, cells=hotopt.Cells(*boxes, *disutilities, travelers, toll_share))


def with_additions(period):
    """With a HOT bonus, some who always carpool, some who never do, and a narrow last segment."""
    cells = period.cells
    shift = np.zeros_like(cells.carpool_low)
    shift[::7] = -1.5
    shift[3::7] = 500
    *wide, last = period.corridor.segments
    return replace(
        period,
        corridor=replace(period.corridor, segments=[*wide, replace(last, lanes=3)]),
        cells=replace(
            cells, carpool_low=cells.carpool_low + shift, carpool_high=cells.carpool_high + shift
        ),
        hot_bonus=np.linspace(1.5, 0.5, len(period.tolls)),
    )


def odd_period(seed, segments=None):
    """Overlapping cells, empty trips, unused segments, any occupancies and any power."""
    rng = np.random.default_rng(seed)
    count, carpools = segments or int(rng.integers(1, 6)), int(rng.integers(0, 4))
    sizes = [1, *sorted(rng.choice(np.arange(2, 7), carpools, replace=False).tolist())]
    factors = [1.0, *rng.choice([0, 0, 0.5, 1], carpools).tolist()]
    stretches = [hotopt.Segment(f"S{e}", 3.0) for e in range(count)]
    power = float(rng.choice([1, 2, 4, 4, 5.5]))
    corridor = hotopt.Corridor("Simulated", stretches, 4, 1, power, sizes, factors)
    n = int(rng.integers(1, 25))
    entry, exit_ = np.sort(rng.integers(0, count, (2, n)), axis=0)
    vot, dislike = rng.choice([0, 0.1, 0.5, 2], n), rng.choice([0, 0.5, 3], (n, carpools))
    widths = rng.uniform(0.05, 2, n), rng.uniform(0.2, 9, (n, carpools))
    travelers = rng.uniform(0, 18000 / n, n) * (rng.random(n) > 0.1)
    cells = hotopt.Cells(
        entry, exit_, vot, vot + widths[0], dislike, dislike + widths[1], travelers
    )
    return hotopt.Period(
        corridor, 17, rng.uniform(1, 6, count), *rng.uniform(0.1, 1.5, (3, count)), cells
    )


def every_design(period, step, hot_lanes=1, top=7):
    """Each lattice design solved on its own from a cold start, with no help from enumeration."""
    levels = np.arange(0, top + step / 2, step)
    lattice = itertools.product(levels, repeat=len(period.tolls))
    return [hotopt.solve_equilibrium(period, tolls, hot_lanes) for tolls in lattice]


def shortfall(design, reference):
    """How much worse the design is, relative to the reference."""
    return design.sense * (design.value - reference.value) / max(abs(reference.value), 1)


def tune(monkeypatch, **constants):
    """Change some of the methods' constants, for one test."""
    monkeypatch.setattr(options, "TUNING", replace(options.TUNING, **constants))


def skip_drawing(monkeypatch):
    """For tests of a report's words and tables. Laying out its figures takes most of its time."""
    monkeypatch.setattr("hotopt.report.page.render", lambda *_: b"<svg/>")


def skip_unless_required(reason):
    """`.ci/run` installs the optional solvers, so there a missing one is a failure."""
    (pytest.fail if os.environ.get("HOTOPT_REQUIRE_SOLVERS") else pytest.skip)(reason)
