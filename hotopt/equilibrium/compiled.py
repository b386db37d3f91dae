"""The compiled solver as Python sees it, and a period's data in the flat arrays that it takes."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hotopt.equilibrium import kernels
from hotopt.equilibrium.adjoint import Adjoint
from hotopt.equilibrium.kernels import Game, State
from hotopt.equilibrium.settled import without_settled_cells
from hotopt.errors import InputError
from hotopt.game.arrays import LARGEST, Floats, Ints
from hotopt.game.generator import random_scenario
from hotopt.game.outcomes import OBJECTIVES, Equilibrium, Outcomes
from hotopt.game.scenario import Period

NAME = "newton (compiled)"
VANISHING_TOLL = 1e-30


class Response(NamedTuple):
    """The travelers' best response to given time savings, whether or not they are consistent."""

    hot_share: Floats  # [band, occupancy, segment]
    occupancy_share: Floats  # [cell, occupancy]
    ordinary_flow: Floats
    hot_flow: Floats
    excess: Floats  # time saved, less the difference between the lanes' times


class CompiledGame:
    """One period with one HOT lane count, laid out for the kernels. Not for sharing by threads."""

    def __init__(self, period: Period, hot_lanes: int | None = None) -> None:
        corridor = period.corridor
        cells = period.cells
        if cells.has_points:
            raise InputError(
                "the compiled solver needs every cell to have a width; "
                "zero-width classes go through Pyomo (method pyomo or milp)"
            )
        self.period = period
        self.hot_lanes = corridor.check_hot_lanes(hot_lanes)
        self._game, self._cell_position = lay_out(period, self.hot_lanes)
        self._state = new_state(self._game)
        self.last_z = np.ones(len(period.tolls))  # the unknowns of the design solved last

    def solve(self, vehicle_tolls: Floats, start: Floats | None = None) -> Equilibrium:
        """One checked equilibrium."""
        return self.solve_many(vehicle_tolls[None], start, shares=True).checked(self.period, NAME)

    def solve_many(
        self,
        vehicle_tolls: Floats,
        start: Floats | None = None,
        shares: bool = False,
        lattice_shape: Sequence[int] = (),
        level: float = 1.0,
        just_above: Floats | None = None,
    ) -> Outcomes:
        """Solve each of `vehicle_tolls[design, occupancy, segment]`.

        Designs that fill a lattice, in row-major order, go faster given its shape.
        `level` multiplies every cell's travelers. `start` is a guess at z, as in `respond`.
        `just_above` are the tolls a hair above zero, if those are not by the corridor's factors.
        """
        tolls = np.array(vehicle_tolls, dtype=float, order="C")
        count, _, segments = tolls.shape
        z = np.empty((count, segments))
        z[:] = first_guess(tolls) if start is None else start
        # With no toll, any split of the riders is an equilibrium. A bonus then makes the lanes'
        # times differ, so the split matters, and we take the one that ever lower tolls lead to.
        vanishing = (self.period.hot_bonus > 0) & ~tolls.any(axis=1)
        if just_above is None:
            just_above = VANISHING_TOLL * np.array(self.period.corridor.toll_factors)[:, None]
        charged = tolls + just_above * vanishing[:, None]
        z[vanishing] = VANISHING_TOLL
        flow = np.empty((count, 2, segments))
        objectives = np.empty((count, 4))
        residual = np.empty(count)
        kept = count if shares else 0
        hot_share = np.empty((kept, *self._state.hot_share.shape))
        share = np.empty((kept, *self._state.share.shape))
        shape = np.array(lattice_shape, dtype=np.int64)
        scratch = np.zeros(count, dtype=np.int64), np.zeros(len(shape), dtype=np.int64)
        results = flow, objectives, residual, *scratch, hot_share, share
        game = self._game._replace(travelers=level * self._game.travelers)
        state = self._state
        if len(shape) and not shares:
            game = without_settled_cells(game, charged)
            state = new_state(game)
        kernels.solve_designs(game, state, charged, shape, z, *results)
        self.last_z = z[-1] if count else self.last_z
        revenue = objectives[:, OBJECTIVES.index("revenue")]
        revenue[revenue < VANISHING_TOLL * LARGEST] = 0
        return Outcomes(
            hot_lanes=np.full(count, self.hot_lanes),
            vehicle_tolls=tolls,
            time_saved=np.maximum(z, 0) - self.period.hot_bonus,
            ordinary_flow=flow[:, 0],
            hot_flow=flow[:, 1],
            ordinary_minutes=self.period.ordinary_minutes(flow[:, 0], self.hot_lanes),
            hot_minutes=self.period.hot_minutes(flow[:, 1], self.hot_lanes),
            objectives=objectives,
            residual=residual,
            hot_share=self._by_band(hot_share),
            occupancy_share=share.transpose(0, 2, 1)[:, self._cell_position],
            hot_bonus=tuple(self.period.hot_bonus),
        )

    def adjoint(self) -> Adjoint:
        """Of the one design that was solved last, unless that was on a lattice."""
        return Adjoint(self._game, self._state, self.last_z)

    def respond(self, vehicle_tolls: Floats, z: Floats) -> Response:
        """`z` is the time saved plus the bonus; from 0 to −1 it takes free riders off the lane."""
        state = self._state
        state.price[:] = vehicle_tolls * self._game.vehicles[:, None]
        kernels.respond(self._game, state, np.maximum(z, -1.0))
        return Response(
            self._by_band(state.hot_share).copy(),
            state.share.T[self._cell_position],
            state.flow[0].copy(),
            state.flow[1].copy(),
            state.excess.copy(),
        )

    def jacobian(self, vehicle_tolls: Floats, z: Floats) -> Floats:
        """The derivative of the response's `excess` with respect to z."""
        self.respond(vehicle_tolls, z)
        kernels.differentiate(self._game, self._state, np.maximum(z, -1.0))
        return self._state.jacobian.copy()

    def _by_band(self, hot_share: Floats) -> Floats:
        """From the kernels' [..., m, j] to [..., band, occupancy, segment]."""
        shape = *hot_share.shape[:-1], len(self.period.tolls), len(self.period.cells.bands[0])
        return np.moveaxis(hot_share.reshape(shape), -1, -3)


@lru_cache(maxsize=8)
def lay_out(period: Period, hot_lanes: int) -> tuple[Game, Ints]:
    """Cells sorted into groups of one band and trip, and where each cell went."""
    corridor = period.corridor
    cells = period.cells
    (intervals, band) = cells.bands
    segments = len(corridor.segments)
    bands = len(intervals)
    power = float(corridor.bpr_power)
    entry = cells.entry * bands + band
    end = (cells.exit + 1) * bands + band
    _, member, group = np.unique(
        entry * (end.max() + 1) + end, return_index=True, return_inverse=True
    )
    # Neighbors in one group would each wait for the other's sum, so groups take turns.
    by_group = np.argsort(group, kind="stable")
    turn = np.arange(len(cells)) - np.searchsorted(group[by_group], group[by_group])
    order = by_group[np.argsort(turn, kind="stable")]
    in_use = np.zeros((bands, segments))
    np.add.at(in_use, band, cells.uses(segments) * cells.travelers[:, None])
    # Only cells without travelers can have a zero width here. A sliver stands in for it.
    vot_width = np.tile(np.maximum(intervals[:, 1] - intervals[:, 0], 1e-100), segments)
    width = np.where(cells.disutility_width > 0, cells.disutility_width, 1e-8)[order].T.copy()
    game = Game(
        vehicles=1 / np.array(corridor.occupancies),
        segment=np.repeat(np.arange(segments, dtype=np.uint64), bands),
        vot_high=np.tile(intervals[:, 1], segments),
        vot_width=vot_width,
        vot_density=1 / vot_width,
        toll_share=np.tile(cells.band_toll_share, segments),
        least_share=float(cells.toll_share.min()),
        travelers=cells.travelers[order],
        group=group[order].astype(np.uint64),
        entry=entry[order].astype(np.uint64),
        end=end[order].astype(np.uint64),
        exit=cells.exit[order].astype(np.uint64),
        carpool_low=cells.disutility_low[order].T.copy(),
        carpool_width=width,
        carpool_density=1 / width,
        group_entry=entry[member].astype(np.uint64),
        group_end=end[member].astype(np.uint64),
        in_use=np.sign(in_use.T.ravel()),
        settled_riders=np.zeros((len(width), segments * bands)),
        settled_cost=0.0,
        free_flow=period.free_flow_minutes.copy(),
        ordinary_delay=period.ordinary_delay / (corridor.segment_lanes - hot_lanes) ** power,
        hot_delay=period.hot_delay / hot_lanes**power,
        hot_bonus=period.hot_bonus.copy(),
        power=power,
    )
    return game, np.argsort(order)


def new_state(game: Game) -> State:
    m = len(game.vehicles)
    e = len(game.free_flow)
    j = len(game.vot_high)
    k = len(game.travelers)
    return State(
        price=np.zeros((m, e)),
        hot_share=np.zeros((m, j)),
        gain=np.zeros((m, j)),
        riders=np.zeros((m, j)),
        running=np.zeros((m, j + j // e)),
        threshold=np.zeros((m, k)),
        share=np.zeros((m, k)),
        flow=np.zeros((2, e)),
        delay=np.zeros((2, e)),
        excess=np.zeros(e),
        jacobian=np.zeros((e, e)),
        pivot=np.zeros(e, dtype=np.int64),
        by_cell=np.zeros((3, k)),
        by_group=np.zeros(len(game.group_entry)),
        aboard=np.zeros(j + j // e),
        by_trip=np.zeros((e, j)),
        by_lane=np.zeros((5, j)),
        by_segment=np.zeros((2, e)),
    )


def first_guess(vehicle_tolls: Floats) -> Floats:
    """The z of each design and segment, if the marginal lone driver values a minute at a dollar."""
    tolls = vehicle_tolls[:, 0]
    return np.where(tolls > 0, np.minimum(tolls, 3), -0.5)


def guess_near(vehicle_tolls: Floats, known_tolls: Floats, known_z: Floats) -> Floats:
    """The z of each design and segment, if its cutoff is as in one design that was solved."""
    tolls = vehicle_tolls[:, 0]
    is_known = (known_tolls[0] > 0) & (known_z > 0)
    if not is_known.any():
        return first_guess(vehicle_tolls)
    minutes_a_dollar = known_z / np.where(is_known, known_tolls[0], 1)
    minutes_a_dollar[~is_known] = np.median(minutes_a_dollar[is_known])
    changed = np.where(tolls > 0, np.minimum(tolls * minutes_a_dollar, 3 + known_z), -0.5)
    return np.where(tolls == known_tolls[0], known_z, changed)


def compile_now() -> None:
    """Compile or load the kernels here, where it is announced, and not once in every worker."""
    period = random_scenario(segments=1, cells=1).period()
    CompiledGame(period).solve(period.corridor.vehicle_tolls(period.tolls))
