"""The demands that fit almost as well as the best, and how far a linear figure ranges over them.

Resampling days cannot reveal this doubt: it is about what the data do not record at all.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg.lapack import dpstrf

from hotopt.calibration.qp import Block, Rows, solve_hour
from hotopt.errors import SolveError
from hotopt.game.arrays import Floats

TOLERANCE = 0.01  # "almost as well": the flows' root mean squared error may rise by this share
_FLAT = 1e-7  # a direction with less curvature than this moves no row by a vehicle


def slack(noise: float, segments: int) -> float:
    """How far the objective may rise, given the typical error of one flow."""
    return ((1 + TOLERANCE) ** 2 - 1) * 2 * segments * noise**2


@dataclass(frozen=True)
class NearFits:
    """The masses d ≥ 0 at which an objective is at most `slack` above its value at `center`."""

    block: Block
    center: Floats
    slack: float

    @classmethod
    def of(cls, rows: Rows, ridge: Floats | float, center: Floats, slack: float) -> Self:
        """Keeps the objective's slope at the center, and the few directions that have curvature."""
        matrix = rows.matrix
        few = matrix
        if matrix.shape[1] < 4 * matrix.shape[0]:
            factor, pivots, rank, _ = dpstrf(matrix.T @ matrix, tol=_FLAT)  # pivoted Cholesky
            few = np.triu(factor)[:rank, np.argsort(pivots)]
        slope = (matrix @ center - rows.target) @ matrix
        return cls(Block(few, few @ center, few[:0], ridge, slope), center, slack)

    def around(self, center: Floats, ridge: Floats | float, slack: float) -> Self:
        """As `of` would give for the same rows, without factoring them again."""
        few = self.block.matrix
        slope = self.block.tilt + (few @ (center - self.center)) @ few
        return type(self)(Block(few, few @ center, few[:0], ridge, slope), center, slack)

    def _rise(self, masses: Floats) -> float:
        block = self.block
        step = masses - self.center
        ridge = np.sum(block.ridge * (masses**2 - self.center**2))
        return float(np.sum((block.matrix @ step) ** 2) + 2 * np.sum(block.tilt * step) + ridge)

    def _edge(self, inside: Floats, outside: Floats) -> Floats:
        """Where the line between the two leaves the set. The rise is quadratic along it."""
        near, middle, far = map(self._rise, (inside, (inside + outside) / 2, outside))
        bend = max(2 * (far - 2 * middle + near), 0)
        room = max(self.slack - near, 0)
        slope = far - near - bend
        length = 2 * room / max(slope + np.sqrt(slope**2 + 4 * bend * room), 1e-300)
        return inside + min(length, 1) * (outside - inside)

    def furthest(self, figure: Floats, precision: float) -> Floats:
        """The member with the greatest `figure @ d`, to within `precision`.

        The optimum of rise − 2 λ figure·d is that member for the right multiplier λ, and for any
        other λ it bounds the answer from above. So λ is searched until the bound is near.
        """
        if not figure.any():
            return self.center
        inside = self.center
        outside = None
        found = self.center
        best = self.center
        low = 0.0
        high = np.inf
        bound = np.inf
        multiplier = self.slack / max(30 * precision, 0.1 * float(abs(figure) @ self.center))
        for _ in range(60):
            tilted = self.block._replace(tilt=self.block.tilt - multiplier * figure)
            found = solve_hour(tilted, np.zeros(0), found)
            spare = self.slack - self._rise(found)
            bound = min(bound, float(figure @ found) + spare / (2 * multiplier))
            if spare >= 0:
                inside = found
                low = multiplier
            else:
                outside = found
                high = multiplier
            edge = inside if outside is None else self._edge(inside, outside)
            best = max(best, edge, key=figure.__matmul__)
            if bound - figure @ best <= precision:
                return best
            # The rise grows about as the multiplier's square.
            multiplier *= np.sqrt(np.clip(self.slack / max(self.slack - spare, 1e-9), 0.01, 25))
            if low and high < np.inf:
                ratio = high / low
                multiplier = np.clip(multiplier, low * ratio**0.25, low * ratio**0.75)
            else:
                multiplier = max(multiplier, 1.5 * low) if low else min(multiplier, high / 1.5)
        raise SolveError("the range of demands that fit almost as well was not found")
