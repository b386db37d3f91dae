import gc
import os
from importlib.util import find_spec
from pathlib import Path
from unittest.mock import patch

import pytest
from hypothesis import settings

# The tests keep every core busy already, and idle threads of a BLAS spin. Before numpy loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# As the command line does: imports and Pyomo models are many objects, and little garbage.
gc.set_threshold(100_000)

# Pounce's launcher imports scipy at every call, so the program that it launches comes first.
if pounce := find_spec("pounce"):
    os.environ["PATH"] = f"{Path(pounce.origin).parent / 'bin'}{os.pathsep}{os.environ['PATH']}"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def compile_the_bound():
    """Without the equilibrium solver, which the other worker is compiling."""
    import hotopt
    from hotopt.methods.branch_and_bound import tree
    from hotopt.options import Options
    from hotopt.problem.bilevel import read_problem

    with (
        patch.object(tree, "compile_now"),
        patch.object(tree.Layout, "_equilibria", return_value=1),
    ):
        tree.Tree(read_problem(hotopt.build_model(hotopt.load("basic"))), Options())


def compile_for_edited_games():
    import changed_games as games
    from helpers import case

    games.evaluator(case("one-segment"), games.conical)(games.inputs([1]))


@pytest.fixture(scope="session", autouse=True)
def shared_start(request, worker_id):
    """Compile once, so that no command under test has to, and keep workers from test to test."""
    from hotopt import parallel
    from hotopt.equilibrium.compiled import compile_now

    if worker_id == "gw1" and any("branch_and_bound" in t.nodeid for t in request.session.items):
        compile_the_bound()
    compile_now()
    if worker_id == "gw0":
        compile_for_edited_games()
    gc.freeze()
    parallel._IDLE_SECONDS = 600


@pytest.fixture
def short_search(monkeypatch):
    """For tests of something else. On a toll or two, a search is mostly making sure."""
    from helpers import tune

    tune(monkeypatch, patience=20, most_starts=4, idle_gradients=3, idle_starts_on_equality=3)
