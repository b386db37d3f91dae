"""Every solver's words are read alike. Those that are not installed are skipped."""

import shutil
import time
from dataclasses import replace

import highspy
import pyomo.environ as pyo
import pytest
from helpers import case, merged, skip_unless_required

import hotopt
from hotopt.methods.export import export
from hotopt.methods.milp.start import linear_copy
from hotopt.problem.bilevel import read_problem
from hotopt.solvers.external import open_solver
from hotopt.solvers.linear import LinearProgram
from hotopt.solvers.milp import LinearSolver
from hotopt.solvers.program import SolverChoice

BASIC = hotopt.load("basic").period()


@pytest.fixture(params=["highs", "cbc", "glpk", "scip_direct"])
def solver(request):
    try:
        open_solver(request.param)
    except hotopt.InputError as error:
        skip_unless_required(str(error))
    return request.param


def build(period=BASIC, objective="revenue", **choices):
    return hotopt.build_model(period, objective, formulation="milp", **choices)


def test_it_finds_and_bounds_the_same_optimum(solver):
    design = hotopt.solve(build(toll_step=1.5), solver=solver)
    assert (design.status, design.tolls[0]) == ("global", 1.5)
    assert design.value <= design.bound + 1e-3 < 1.005 * design.value


def test_at_its_time_limit_a_bound_on_revenue_lies_above_it(solver):
    model = linear_copy(read_problem(build(case("two-segment"))))
    for seconds in 1, 4, 16:  # until the solver has had time for a bound
        result = LinearSolver(SolverChoice(solver)).solve(model, time.time() + seconds, 0)
        assert result.status == "stopped"
        if result.bound is not None or solver == "glpk":
            break
    if solver == "glpk":  # Pyomo reads no bound from a GLPK that was stopped
        assert result.bound is None
    else:
        assert result.bound > 990


def test_a_mistyped_option_is_named(solver):
    with pytest.raises(hotopt.InputError, match=r"`solver_options`: \w+ refuses ratoi=0.1$"):
        hotopt.solve(build(), solver=solver, solver_options={"ratoi": 0.1})
    gap = {"highs": "mip_rel_gap", "cbc": "ratio", "glpk": "mipgap"}.get(solver, "limits/gap")
    assert LinearSolver(SolverChoice(solver, {gap: 0.1})).name == solver
    with pytest.raises(hotopt.InputError, match=f"refuses {gap}=wide"):
        LinearSolver(SolverChoice(solver, {gap: "wide"}))


def test_unbounded_is_told_from_infeasible(solver):
    model = build(toll_step=7)
    model.windfall = pyo.Var()
    model.objective.expr = model.revenue + model.windfall
    with pytest.raises(hotopt.UnboundedError):
        hotopt.solve(model, solver=solver)
    model.cap = pyo.Constraint(expr=model.hot_flow["Highway"] >= 9000)
    with pytest.raises(hotopt.InfeasibleError, match="cap"):
        hotopt.solve(model, solver=solver)


def test_no_solver_sees_a_coefficient_that_rounding_left():
    model = build()
    model.cut = pyo.Constraint(expr=(0.1 + 0.2 - 0.3) * model.hot_lanes + model.revenue >= 1)
    assert abs(LinearProgram.of(model).matrix.data).min() > 1e-9


@pytest.mark.parametrize(("floor", "contradictory"), [(0.1 + 0.2, False), (0.31, True)])
@pytest.mark.parametrize("coefficient", [0, 1e-12])
def test_a_row_without_variables_may_miss_only_by_rounding(floor, contradictory, coefficient):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 9))
    model.held = pyo.Var()
    model.held.fix(0.3)
    model.objective = pyo.Objective(expr=model.x + model.held, sense=pyo.maximize)
    model.between = pyo.Constraint(expr=(1, model.x + model.held, 2))
    model.constant = pyo.Constraint(expr=model.held + coefficient * model.x >= floor)
    assert LinearProgram.of(model).is_contradictory == contradictory
    assert model.constant.active
    result = LinearSolver(SolverChoice("highs")).solve(model, time.time() + 10, 0)
    assert result.status == ("infeasible" if contradictory else "optimal")
    assert contradictory or model.x.value == pytest.approx(1.7)


def test_ipopt_is_refused_under_any_name(tmp_path):
    with pytest.raises(hotopt.InputError, match="has integers"):
        hotopt.solve(build(), solver=str(tmp_path / "bin" / "ipopt"))
    if not (program := shutil.which("ipopt") or shutil.which("/opt/idaes/bin/ipopt")):
        pytest.skip("no Ipopt program is installed")
    (tmp_path / "other").symlink_to(program)
    with pytest.raises(hotopt.InputError, match="has integers"):
        hotopt.solve(build(), solver=str(tmp_path / "other"))


@pytest.mark.parametrize(("suffix", "objective"), [("lp", "revenue"), ("mps", "cost")])
def test_an_exported_file_is_the_first_relaxation(suffix, objective, tmp_path):
    (path,) = export(build(objective=objective), tmp_path / f"model.{suffix}", overwrite=False)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    best = hotopt.solve(hotopt.build_model(BASIC, objective), "enumerate", jobs=1)
    assert 0 <= best.sense * (best.value - highs.getObjectiveValue()) < 0.2 * best.value
    assert "toll(Highway)" in path.read_text()


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("names", [["東 1", "西 1"], ["A" + "1" * 300, "B" + "1" * 300]])
def test_exported_labels_stay_legal_and_distinct(names, suffix, tmp_path):
    def shape(period, stem):
        model = hotopt.build_model(period, formulation="milp")
        (path,) = export(model, tmp_path / f"{stem}.{suffix}", overwrite=False)
        assert path.read_bytes().isascii()
        highs = highspy.Highs()
        highs.silent()
        assert highs.readModel(str(path)) != highspy.HighsStatus.kError
        return highs.getNumRow(), highs.getNumCol(), highs.getNumNz()

    period = merged(case("two-segment"))
    pairs = zip(period.corridor.segments, names, strict=True)
    corridor = replace(period.corridor, segments=[replace(old, name=name) for old, name in pairs])
    assert shape(replace(period, corridor=corridor), "odd") == shape(period, "plain")
