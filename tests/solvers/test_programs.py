"""Solvers other than the bundled one: Ipopt programs, and libraries that ignore limits."""

import importlib.util
import json
import os
import signal
import subprocess
import sys
import time

import pytest
from helpers import CASES, case, run, run_here, skip_unless_required

import hotopt
from hotopt.parallel import isolated
from hotopt.solvers.discovery import ipopt_programs, passes_probe
from hotopt.solvers.external import find_program

pytestmark = pytest.mark.skipif(os.name == "nt", reason="needs a shell, and fork")
REAL_IPOPT = next(ipopt_programs(), None)
needs_pounce = pytest.mark.skipif(not find_program("pounce"), reason="needs pyomo-pounce")


def strict_ipopt(folder, refused_in_files="no_such_option"):
    """Like Ipopt 3.13, it takes only a few options on its command line."""
    program = folder / "bin" / "ipopt"
    program.parent.mkdir()
    program.write_text(
        '#!/bin/sh\nfor word in "$@"; do case "$word" in\n'
        f'option_file_name=*) grep -q "^{refused_in_files} " "${{word#*=}}" && exit 1;;\n'
        "tol=*|max_iter=*) ;;\n*=*) exit 1;;\nesac; done\n"
        f'exec "{find_program("pounce")}" "$@"\n'
    )
    program.chmod(0o755)
    return str(program)


@needs_pounce
def test_an_ipopt_that_refuses_unlisted_options_solves(tmp_path):
    program, model = strict_ipopt(tmp_path), hotopt.build_model(hotopt.load("basic"), "revenue")
    design = hotopt.solve(model, solver=program, search=False, starts=1)
    assert (design.solver, design.found_by, design.tolls[0]) == (program, "rounding", 1.5)
    with pytest.raises(hotopt.InputError, match="no_such_option"):
        hotopt.solve(model, solver=program, solver_options={"no_such_option": 1})


@needs_pounce
def test_the_probe_uses_the_real_options(tmp_path):
    assert not passes_probe(strict_ipopt(tmp_path, refused_in_files="mu_min"))


@pytest.mark.skipif(not REAL_IPOPT, reason="no Ipopt program is on PATH or under IDAES_DATA")
def test_a_real_ipopt_agrees_with_the_bundled_one():
    model = hotopt.build_model(case("two-segment"), "revenue", toll_step=0, min_hot_speed=45)
    theirs, ours = (
        hotopt.solve(model, solver=s, search=False, starts=2) for s in ("auto", "bundled")
    )
    assert (theirs.solver, theirs.stationarity) == (REAL_IPOPT, ours.stationarity)
    assert theirs.value == pytest.approx(ours.value, rel=1e-6)
    with pytest.raises(hotopt.SolveError, match="converged from none"):
        hotopt.solve(model, search=False, starts=1, solver_options={"max_iter": 0})


@pytest.mark.usefixtures("short_search")
def test_a_comparison_without_one_of_its_methods_exits_with_3():
    done = run_here("compare", "basic", "--solver-option", "max_iter=0", "--jobs", 1, "--json")
    found = json.loads(done.stdout)
    assert (done.returncode, len(found["designs"]), found["solver_alone"]) == (3, 12, [])
    assert "the comparison lacks: travel_time, MPEC by the solver alone" in done.stderr


def test_json_is_one_value_whatever_c_code_prints(tmp_path):
    (tmp_path / "loud.py").write_text(
        "import os\ndef customize(model):\n    os.write(1, b'noise')\n"
    )
    done = run("design", "basic", "--model", tmp_path / "loud.py", "--min-revenue", 1e5, "--json")
    assert (json.loads(done.stdout)["status"], "noise" in done.stderr) == ("infeasible", True)
    assert done.returncode == 3


def test_an_isolated_call_returns_raises_or_is_ended(monkeypatch):
    assert isolated(os.getpid, float("inf")) != os.getpid()
    with pytest.raises(ZeroDivisionError):
        isolated(lambda: 1 / 0, float("inf"))
    with pytest.raises(hotopt.SolveError, match="died"):
        isolated(lambda: os._exit(1), float("inf"))
    monkeypatch.setattr("hotopt.parallel._GRACE_SECONDS", 0.1)
    with pytest.raises(hotopt.SolveError, match="time_limit"):
        isolated(lambda: time.sleep(600), time.time())


def test_scip_heeds_the_time_limit_and_sigterm():
    if not importlib.util.find_spec("pyscipopt"):
        skip_unless_required("needs pyscipopt")
    small = hotopt.build_model(hotopt.load("basic"), "revenue")
    assert hotopt.solve(small, solver="scip_direct", time_limit=2).tolls[0] == 1.5
    design = hotopt.solve(hotopt.build_model(case("peak")), solver="scip_direct", time_limit=2)
    assert (design.status, design.found_by) == ("time_limit", "search")
    command = [sys.executable, "-m", "hotopt", "design", CASES / "peak", "--solver", "scip_direct"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "Solving" in line)
        time.sleep(1.5)
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 130
