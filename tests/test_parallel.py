import os
import signal
import socket
import subprocess
import sys
import time

import psutil
import pyomo.environ as pyo
import pytest
from helpers import CASES, ROOT, case, tune

import hotopt
from hotopt.game.generator import random_scenario
from hotopt.parallel import Executor


@pytest.fixture(scope="module")
def scheduler():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        2, threads_per_worker=2, host="127.0.0.1", dashboard_address=None, silence_logs=50
    ) as cluster:
        yield cluster.scheduler_address


def timeless(value):
    if isinstance(value, dict):
        return {key: timeless(item) for key, item in value.items() if key != "seconds"}
    return list(map(timeless, value)) if isinstance(value, list) else value


@pytest.mark.usefixtures("short_search")
def test_results_are_identical_for_any_workers(scheduler, monkeypatch):
    tune(monkeypatch, block_cells=2000)
    ways = {"jobs": 1}, {"jobs": 2}, {"scheduler": scheduler}
    one, two, cluster = (
        hotopt.compare(random_scenario(2, 4), toll_step=1, starts=1, **way).to_dict()
        for way in ways
    )
    assert timeless(one) == timeless(two) == timeless(cluster)


def test_pyomo_solves_share_a_worker_with_two_threads(scheduler):
    def customize(model):
        model.pick = pyo.Var(domain=pyo.Binary)
        model.either = pyo.Constraint(expr=model.toll["Whipple"] <= 7 * model.pick)
        model.objective.expr = model.revenue - 10 * model.pick
        return model

    here, there = (
        hotopt.solve(
            customize(
                hotopt.build_model(
                    case("two-segment"), "revenue", hot_lanes=[1, 2, 3], toll_step=1.75
                )
            ),
            "enumerate",
            **way,
        )
        for way in ({"jobs": 1}, {"scheduler": scheduler})
    )
    assert here.value == there.value


@pytest.mark.parametrize("on_cluster", [False, True])
def test_a_worker_may_die_mid_run(on_cluster, scheduler, tmp_path):
    def square(number):
        if number == 5 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return number**2

    executor = Executor(2, scheduler if on_cluster else None)
    assert list(executor.map(square, range(12))) == [number**2 for number in range(12)]
    assert (tmp_path / "died").exists()


def test_an_unreachable_scheduler_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("hotopt.parallel._CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:  # ours, and not listening
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(hotopt.InputError, match="no Dask scheduler answers"):
            Executor(scheduler=address).workers()


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize(
    ("arguments", "cue"),
    [
        (["compare", CASES / "two-segment", "--jobs", "2"], "Solving"),
        (["design", CASES / "two-segment", "--method", "milp"], "Solving"),
    ],
)
def test_ctrl_c_leaves_no_process_behind(arguments, cue):
    command = [sys.executable, "-m", "hotopt", *arguments]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, cwd=ROOT) as process:
        next(line for line in process.stderr if cue in line)
        time.sleep(1)
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130
    assert not [
        c for c in psutil.wait_procs(children, timeout=5)[1] if c.status() != psutil.STATUS_ZOMBIE
    ]


def test_ctrl_c_that_a_library_turns_into_another_error_still_interrupts(tmp_path):
    """HiGHS and numba both do this when the signal lands in one of their callbacks."""
    (tmp_path / "edit.py").write_text(
        "import signal\n"
        "def customize(model):\n"
        "    try:\n"
        "        signal.raise_signal(signal.SIGINT)\n"
        "    except KeyboardInterrupt:\n"
        "        raise RuntimeError('lost')\n"
    )
    command = [sys.executable, "-m", "hotopt", "design", "basic", "--model", tmp_path / "edit.py"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert (done.returncode, done.stderr.strip()) == (130, "interrupted")
