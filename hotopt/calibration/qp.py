"""The demand QP: minimize Σ_h (‖A_h d_h − b_h‖² + ridge · d_h²) + ‖offset + Σ_h C_h d_h‖², d ≥ 0.

d_h is the travelers in each cell in hour h. A_h holds that hour's flows, records and priors, and
C_h its part of the daily records and of the differences between hours. docs/calibration.md lists
the rows, and `_clarabel` states the problem in cvxpy.

Most masses end at zero, so columns are added until the optimality conditions hold for all of them.
"""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from hotopt.errors import SolveError
from hotopt.game.arrays import Bools, Floats

_UNIT = 1000.0  # the solver counts travelers and vehicles in thousands
_SLOPE_TOLERANCE = 1e-4  # vehicles; steeper than this, an absent column would lower the objective
_JOINT_SLOPE_TOLERANCE = 0.03  # where every further round solves all hours again
_DUST = 1e-3  # travelers
_MOST_ROUNDS = 300
_MOST_PIVOTS = 12
_TIGHT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-13, "tol_feas": 1e-11}


class Rows(NamedTuple):
    """One term of the objective: ‖matrix d − target‖²."""

    matrix: Floats
    target: Floats

    @classmethod
    def to_zero(cls, matrix: Floats) -> "Rows":
        return cls(matrix, np.zeros(len(matrix)))

    @classmethod
    def none(cls, cells: int) -> "Rows":
        return cls.to_zero(np.zeros((0, cells)))

    @classmethod
    def stack(cls, terms: Sequence["Rows"]) -> "Rows":
        return cls(np.vstack([t.matrix for t in terms]), np.concatenate([t.target for t in terms]))

    def part(self, rows: slice) -> "Rows":
        return Rows(self.matrix[rows], self.target[rows])

    def times(self, factor: Floats | float) -> "Rows":
        """Scaled by one factor, or by one for each row."""
        return Rows(np.reshape(factor, (-1, 1)) * self.matrix, factor * self.target)

    def compressed(self) -> "Rows":
        """The same term, less a constant, in no more than twice as many rows as columns."""
        if len(self.target) <= 2 * self.matrix.shape[1]:
            return self
        factor = _triangle(np.column_stack([self.matrix, self.target]))
        return Rows(factor[:-1, :-1], factor[:-1, -1])


class Block(NamedTuple):
    """One hour's rows: `matrix` is A, `target` is b, and `coupling` is C.

    A `tilt` t adds 2 t′d, which `ranges` uses to lean on the fit.
    """

    matrix: Floats
    target: Floats
    coupling: Floats
    ridge: Floats | float
    tilt: Floats | float = 0.0

    @classmethod
    def alone(cls, rows: Rows, ridge: Floats | float) -> "Block":
        """An hour that nothing ties to the others."""
        return cls(*rows, rows.matrix[:0], ridge)

    def compressed(self) -> "Block":
        return self._replace(**Rows(self.matrix, self.target).compressed()._asdict())

    def quadratic(self, used: Bools) -> tuple[Floats, Floats]:
        """P and q of d′Pd − 2q′d on the used columns, without the coupling."""
        columns = self.matrix[:, used]
        linear = self.target @ columns - np.broadcast_to(self.tilt, len(used))[used]
        return columns.T @ columns + np.diag(np.broadcast_to(self.ridge, len(used))[used]), linear

    def slope(self, masses: Floats, coupled: Floats) -> Floats:
        """Half the objective's gradient."""
        errors = self.matrix @ masses - self.target
        return errors @ self.matrix + self.ridge * masses + coupled @ self.coupling + self.tilt


def _triangle(rows: Floats) -> Floats:
    """As many rows as columns, with the same sums of squares."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def solve_demand(
    blocks: Sequence[Block], offset: Floats, start: Sequence[Floats] | None = None
) -> list[Floats]:
    """The optimal masses, from cvxpy. Cheap passes, an hour at a time, pick its columns."""
    masses = list(start or (np.zeros(block.matrix.shape[1]) for block in blocks))

    def coupled() -> Floats:
        return offset + sum(b.coupling @ d for b, d in zip(blocks, masses, strict=True))

    def slopes() -> list[Floats]:
        return [b.slope(d, coupled()) for b, d in zip(blocks, masses, strict=True)]

    for attempt in range(_MOST_ROUNDS):
        for h in [*range(len(blocks))] * (1 if attempt else 3):
            others = coupled() - blocks[h].coupling @ masses[h]
            masses[h] = solve_hour(blocks[h], others, masses[h])
        used = [_with_steepest(d > 0, s, 40) for d, s in zip(masses, slopes(), strict=True)]
        masses = list(map(_spread, _clarabel(blocks, offset, used), used))
        missing = min(s[~u].min(initial=0) for s, u in zip(slopes(), used, strict=True))
        if missing > -_JOINT_SLOPE_TOLERANCE:
            return masses
        masses = [np.where(mass > _DUST, mass, 0) for mass in masses]
    raise SolveError("the demand fit did not settle on a set of cells")


def solve_hour(block: Block, offset: Floats, start: Floats | None = None) -> Floats:
    """One hour's optimum by non-negative least squares, for where hundreds are needed."""
    masses = np.zeros(block.matrix.shape[1]) if start is None else start
    used = masses > 0
    for attempt in range(_MOST_ROUNDS):
        slope = block.slope(masses, offset + block.coupling @ masses)
        if attempt and slope[~used].min(initial=0) > -_SLOPE_TOLERANCE:
            return masses
        if attempt < 60:  # later rounds only add, so that rounding errors cannot make it circle
            used &= (masses > _DUST) | (slope < 10 * _SLOPE_TOLERANCE)
        used = _with_steepest(used, slope, int(np.clip(2 * np.sum(slope[~used] < 0), 10, 60)))
        positive = (masses > 0) | (slope < 0)
        masses = _spread(_least_squares(block, offset, used, positive[used]), used)
    raise SolveError("the demand fit did not settle on a set of cells")


def _with_steepest(used: Bools, slope: Floats, count: int) -> Bools:
    """These columns, and the `count` others along which the objective falls fastest."""
    absent = np.flatnonzero(~used)
    wider = used.copy()
    wider[absent[np.argsort(slope[absent], kind="stable")[:count]]] = True
    return wider


def _spread(part: Floats, used: Bools) -> Floats:
    """From the used columns' masses to every column's."""
    masses = np.zeros(len(used))
    masses[used] = np.maximum(part, 0)
    return masses


def _least_squares(block: Block, offset: Floats, columns: Bools, positive: Bools) -> Floats:
    """The optimum on these columns, by block pivoting from a guess of which end `positive`.

    That needs a few factorizations, but can circle. scipy's `nnls` cannot, but takes no guess.
    """
    square, linear = block.quadratic(columns)
    coupling = block.coupling[:, columns]
    square += coupling.T @ coupling
    linear -= offset @ coupling
    for _ in range(_MOST_PIVOTS):
        masses = np.zeros(len(positive))
        factors = linalg.cho_factor(square[positive][:, positive], check_finite=False)
        masses[positive] = linalg.cho_solve(factors, linear[positive], check_finite=False)
        wrong = np.where(positive, masses < 0, square @ masses - linear < -_SLOPE_TOLERANCE / 100)
        if not wrong.any():
            return masses
        positive = positive ^ wrong
    factor = linalg.cholesky(square)
    target = linalg.solve_triangular(factor, linear, trans="T")
    try:
        return optimize.nnls(factor, target, maxiter=50 * len(target))[0]
    except RuntimeError as error:
        raise SolveError(f"the demand fit failed: {error}") from None


def _clarabel(blocks: Sequence[Block], offset: Floats, used: list[Bools]) -> list[Floats]:
    import cvxpy as cp

    masses = [cp.Variable(int(columns.sum()), nonneg=True) for columns in used]
    objective = 0
    for block, columns, mass in zip(blocks, used, masses, strict=True):
        square, linear = block.quadratic(columns)
        objective += cp.quad_form(mass, square, assume_PSD=True) - 2 * (linear / _UNIT) @ mass
    if len(offset):
        coupling = [block.coupling[:, u] for block, u in zip(blocks, used, strict=True)]
        rows = np.column_stack([*coupling, offset / _UNIT])
        if len(rows) > rows.shape[1]:
            rows = _triangle(rows)
        objective += cp.sum_squares(rows[:, :-1] @ cp.hstack(masses) + rows[:, -1])
    problem = cp.Problem(cp.Minimize(objective))
    # "Inaccurate" then means what Clarabel calls solved by default.
    options: dict[str, object] = {f"reduced_{name}": 1e-8 for name in _TIGHT}
    options |= {"direct_solve_method": "faer", "max_threads": 1}
    # Pressing on to the tight tolerances can spoil a point that had met the usual ones.
    for tolerances in _TIGHT, dict.fromkeys(_TIGHT, 1e-8):
        with suppress(cp.SolverError), warnings.catch_warnings(action="ignore"):
            problem.solve(cp.CLARABEL, **tolerances, **options)
        if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return [_UNIT * mass.value for mass in masses]
    raise SolveError(f"the demand fit failed: Clarabel reports {problem.status or 'an error'}")
