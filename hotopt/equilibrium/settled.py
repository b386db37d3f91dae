"""Cells whose occupancy none of some designs can change, which the kernels need not visit.

In a fitted scenario they are about half of all: the captives, and short trips of the reluctant.
"""

from itertools import permutations

import numpy as np

from hotopt.equilibrium.kernels import Game
from hotopt.game.arrays import Bools, Floats


def without_settled_cells(game: Game, vehicle_tolls: Floats) -> Game:
    """A game with the same flows and totals at each of `vehicle_tolls[design, m, e]`."""
    keeps = _keeps(game, vehicle_tolls)
    travelers = keeps * game.travelers
    segments = len(game.free_flow)
    bands = len(game.vot_high) // segments
    entry, band = np.divmod(game.entry.astype(int), bands)
    riders = np.zeros((len(keeps), segments, bands))
    for e in range(segments):
        aboard = travelers * ((entry <= e) & (e <= game.exit))
        riders[:, e] = [np.bincount(band, row, bands) for row in aboard]
    mean_disutility = game.carpool_low + game.carpool_width / 2
    moving = ~keeps.any(axis=0)
    groups, group = np.unique(game.group[moving], return_inverse=True)
    return game._replace(
        settled_riders=riders.reshape(len(riders), -1),
        settled_cost=float(np.sum(travelers[1:] * mean_disutility[1:])),
        travelers=game.travelers[moving],
        group=group.astype(np.uint64),
        entry=game.entry[moving],
        end=game.end[moving],
        exit=game.exit[moving],
        carpool_low=game.carpool_low.compress(moving, axis=1),
        carpool_width=game.carpool_width.compress(moving, axis=1),
        carpool_density=game.carpool_density.compress(moving, axis=1),
        group_entry=game.group_entry[groups],
        group_end=game.group_end[groups],
    )


def _keeps(game: Game, vehicle_tolls: Floats) -> Bools:
    """[m, k]: whether the whole cell prefers occupancy m, whatever the time saved.

    Another occupancy gains more than m by at most what its riders pay less.
    """
    price = np.moveaxis(vehicle_tolls * game.vehicles[:, None], 0, -1).copy()
    keeps = np.ones(game.carpool_low.shape, dtype=bool)
    for m, other in permutations(range(len(price)), 2):
        saving = (price[m] - price[other]).max(axis=1, initial=0)
        along = np.r_[0, np.cumsum(saving)]
        on_trip = along[1:][game.exit] - along[game.segment[game.entry]]
        dearest = game.carpool_low[m] + game.carpool_width[m]
        keeps[m] &= dearest + on_trip * game.toll_share[game.entry] < game.carpool_low[other]
    return keeps
