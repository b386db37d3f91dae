"""The compiled fixed point. One file, because numba's cache does not notice changes across files.

The unknown is z ≥ −1 on each segment. Travelers perceive a saving of max(z, 0), which is the time
saved plus the HOT bonus. Riders with a zero price take the HOT lane with share min(1 + z, 1), which
keeps the map continuous where they perceive none.

Indices: m occupancy, e and f segment, b band (values of time and toll share), k cell, g group of
cells with one band and one trip, and j = e · bands + b. Loops run flat over j or k, because short
nested loops cost more than their arithmetic. Stored indices are unsigned, which spares numba's
check for negatives.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hotopt.equilibrium.jit import inlined, kernel
from hotopt.game.arrays import Floats, Ints

TOLERANCE = 1e-9  # minutes
FREE = 1e-100  # a price below this is zero; dividing by it could overflow
TILE = 256  # cells whose working arrays fit the first cache together

Indices = NDArray[np.uint64]


class Game(NamedTuple):
    vehicles: Floats  # [m]: for each rider, 1 / occupancy
    segment: Indices  # [j]: its e
    vot_high: Floats
    vot_width: Floats
    vot_density: Floats  # 1 / width
    toll_share: Floats
    least_share: float  # below 1 if there are toll classes
    travelers: Floats  # [k]
    group: Indices
    entry: Indices  # [k]: j on the trip's first segment
    end: Indices  # j one past its last
    exit: Indices  # e of its last
    carpool_low: Floats  # [m, k]
    carpool_width: Floats
    carpool_density: Floats
    group_entry: Indices  # [g]: the same `entry` and `end`
    group_end: Indices
    in_use: Floats  # [j]: 1 if some cell has riders there, and else 0
    settled_riders: Floats  # [m, j]: of cells that are left out, since they keep their occupancy
    settled_cost: float  # their carpool disutility
    free_flow: Floats  # [e]
    ordinary_delay: Floats  # minutes at 1000 vehicles on all the lanes of the type together
    hot_delay: Floats
    hot_bonus: Floats
    power: float


class State(NamedTuple):
    """The response to the latest z, and room to work in."""

    price: Floats  # [m, e]: for each rider, before the toll share
    hot_share: Floats  # [m, j]
    gain: Floats
    riders: Floats
    running: Floats  # [m, j + bands]: sums of gains along the corridor
    threshold: Floats  # [m, k]: what the cell's keenest traveler pays for this occupancy
    share: Floats
    flow: Floats  # [2, e]: ordinary, HOT
    delay: Floats
    excess: Floats  # [e]: time saved less the lanes' difference; zero at equilibrium
    jacobian: Floats  # [e, f]
    pivot: Ints  # [e]; the first is −1 if `jacobian` holds no factors
    by_cell: Floats  # [3, k]
    by_group: Floats  # [g]
    aboard: Floats  # [j + bands]: those who get on less those who get off, and then their sums
    by_trip: Floats  # [e of the exit, j of the entry]
    by_lane: Floats  # [5, j]
    by_segment: Floats  # [2, e]


@kernel
def _larger(a: float, b: float) -> float:
    """One vector instruction, which `max` is not, because of its care for NaN."""
    return a if a > b else b


@inlined
def _choose_lanes(game: Game, state: State, z: Floats) -> None:
    (levels, size) = state.hot_share.shape
    bands = size // len(z)
    own = state.by_lane[0]
    per_minute = state.by_lane[1]
    price = state.by_lane[2]
    for j in range(size):
        own[j] = z[game.segment[j]]
    for j in range(size):
        per_minute[j] = 1.0 / _larger(own[j], 0.0)
    for m in range(levels):
        hot_share = state.hot_share[m]
        gain = state.gain[m]
        running = state.running[m]
        posted = state.price[m]
        for j in range(size):
            price[j] = posted[game.segment[j]] * game.toll_share[j]
        for j in range(size):
            # Those above the value of time that is just indifferent, or else the free riders.
            p = _larger((game.vot_high[j] - price[j] * per_minute[j]) * game.vot_density[j], 0.0)
            p = 1.0 + own[j] if price[j] < FREE else p
            hot_share[j] = p if p < 1.0 else 1.0
        for j in range(size):
            p = hot_share[j]
            mean_vot = game.vot_high[j] - 0.5 * game.vot_width[j] * p
            gain[j] = p * (_larger(own[j], 0.0) * mean_vot - price[j])
        for j in range(size):
            running[np.uint64(j + bands)] = running[j] + gain[j]


@inlined
def _choose_occupancies(game: Game, state: State, first: np.uint64, last: np.uint64) -> None:
    """Project on the simplex: lower each cell's marginal cost until its shares sum to at most 1."""
    levels = len(state.share)
    for m in range(levels):
        threshold = state.threshold[m]
        low = game.carpool_low[m]
        running = state.running[m]
        for k in range(first, last):
            threshold[k] = low[k] - (running[game.end[k]] - running[game.entry[k]])
    marginal = state.by_cell[0]
    total = state.by_cell[1]
    slope = state.by_cell[2]
    for k in range(first, last):
        marginal[k] = state.threshold[0, k]
        total[k] = slope[k] = 0.0
    for m in range(1, levels):  # the answer, unless the cell has two sizes of carpool
        threshold = state.threshold[m]
        width = game.carpool_width[m]
        for k in range(first, last):
            marginal[k] = -_larger(-marginal[k], -threshold[k] - width[k])
    for step in range(levels - 1):  # each step drops an occupancy or lands exactly
        for k in range(first, last if step else first):
            marginal[k] -= _larger(total[k] - 1.0, 0.0) / _larger(slope[k], FREE)
            total[k] = slope[k] = 0.0
        for m in range(1, levels):
            threshold = state.threshold[m]
            density = game.carpool_density[m]
            share = state.share[m]
            for k in range(first, last):
                y = _larger(marginal[k] - threshold[k], 0.0) * density[k]
                share[k] = y
                total[k] += y
                slope[k] += density[k] if y > 0.0 else 0.0
    for k in range(first, last):
        state.share[0, k] = _larger(1.0 - total[k], 0.0) * (marginal[k] >= state.threshold[0, k])


@inlined
def _load_lanes(game: Game, state: State, z: Floats) -> float:
    (levels, size) = state.hot_share.shape
    segments = len(z)
    bands = size // segments
    slow = state.by_lane[0]
    fast = state.by_lane[1]
    for j in range(size):
        slow[j] = fast[j] = 0.0
    for m in range(levels):
        mass = state.by_group
        share = state.share[m]
        riders = state.riders[m]
        for g in range(len(mass)):
            mass[g] = 0.0
        for k in range(len(share)):
            mass[game.group[k]] += game.travelers[k] * share[k]
        aboard = state.aboard
        for j in range(len(aboard)):
            aboard[j] = 0.0
        for g in range(len(mass)):
            aboard[game.group_entry[g]] += mass[g]
            aboard[game.group_end[g]] -= mass[g]
        for j in range(size - bands):
            aboard[np.uint64(j + bands)] += aboard[j]
        settled = game.settled_riders[m]
        for j in range(size):  # what rounding leaves of those who got off is nobody
            riders[j] = _larger(aboard[j], 0.0) * game.in_use[j] + settled[j]
        hot_share = state.hot_share[m]
        vehicles = game.vehicles[m]
        for j in range(size):
            fast[j] += vehicles * riders[j] * hot_share[j]
            slow[j] += vehicles * riders[j] * (1.0 - hot_share[j])
    worst = 0.0
    for e in range(segments):
        ordinary = hot = 0.0
        for j in range(np.uint64(e * bands), np.uint64((e + 1) * bands)):
            ordinary += slow[j]
            hot += fast[j]
        state.flow[0, e] = ordinary
        state.flow[1, e] = hot
        state.delay[0, e] = game.ordinary_delay[e] * _raised(ordinary / 1000, game.power)
        state.delay[1, e] = game.hot_delay[e] * _raised(hot / 1000, game.power)
        saved = max(z[e], 0.0) - game.hot_bonus[e]
        state.excess[e] = saved - state.delay[0, e] + state.delay[1, e]
        worst = max(worst, abs(state.excess[e])) if np.isfinite(state.excess[e]) else np.inf
    return worst


@kernel
def _raised(load: float, power: float) -> float:
    return (load * load) * (load * load) if power == 4.0 else load**power


@kernel
def respond(game: Game, state: State, z: Floats) -> float:
    """Fill `state` with the best response to z, and return the residual in minutes."""
    _choose_lanes(game, state, z)
    cells = len(game.travelers)
    for first in range(0, cells, TILE):
        _choose_occupancies(game, state, np.uint64(first), np.uint64(min(first + TILE, cells)))
    return _load_lanes(game, state, z)


@kernel
def differentiate(game: Game, state: State, z: Floats) -> None:
    """The Jacobian of `excess`, for the response that `state` holds."""
    (levels, size) = state.hot_share.shape
    segments = len(z)
    bands = size // segments
    ordinary = state.by_lane[0]
    hot = state.by_lane[1]
    saves = state.by_lane[2]
    for e in range(segments):
        first = np.uint64(e * bands)
        last = np.uint64((e + 1) * bands)
        slow = game.power * state.delay[0, e] / max(state.flow[0, e], FREE)
        fast = game.power * state.delay[1, e] / max(state.flow[1, e], FREE)
        for j in range(first, last):
            ordinary[j] = slow
            hot[j] = fast
            saves[j] = z[e] >= 0.0
        switching = 0.0  # vehicles that change lane for a unit of z
        for m in range(levels):
            price = state.price[m, e]
            rate = price / z[e] / z[e]
            for j in range(first, last):
                if price * game.toll_share[j] < FREE:
                    if z[e] < 0.0:
                        switching += game.vehicles[m] * state.riders[m, j]
                elif 0.0 < state.hot_share[m, j] < 1.0:
                    density = game.vot_density[j] * game.toll_share[j]
                    switching += game.vehicles[m] * state.riders[m, j] * rate * density
        for f in range(segments):
            state.jacobian[e, f] = 0.0
        state.jacobian[e, e] = (slow + fast) * switching + (1.0 if z[e] >= 0.0 else FREE)
    for m in range(1, levels):
        for n in range(m):
            _add_exchange(game, state, m, n)


@inlined
def _add_exchange(game: Game, state: State, m: int, n: int) -> None:
    """Add the effect of travelers who move from occupancy n to m as time saved changes."""
    ordinary = state.by_lane[0]
    hot = state.by_lane[1]
    saves = state.by_lane[2]
    rate = state.by_trip
    movers = state.by_cell[1]
    segments, size = rate.shape
    bands = size // segments
    here = state.share[m]
    there = state.share[n]
    slope = state.by_cell[2]
    for k in range(len(movers)):  # for a dollar more of m's advantage
        mixed = (here[k] > 0.0) & (there[k] > 0.0)
        movers[k] = game.travelers[k] * game.carpool_density[m, k] if mixed else 0.0
    for k in range(
        len(movers) if n else 0
    ):  # carpools trade only where nobody is left driving alone
        part = game.carpool_density[n, k] / _larger(slope[k], FREE)
        movers[k] *= part if state.share[0, k] == 0.0 else 0.0
    mixed_cells = 0
    for k in range(len(movers)):
        mixed_cells += movers[k] > 0.0
    if not mixed_cells:
        return
    for f in range(segments):
        for j in range(size):
            rate[f, j] = 0.0
    for k in range(len(movers)):
        rate[game.exit[k], game.entry[k]] += movers[k]
    effect = state.by_lane[3]
    advantage = state.by_lane[4]
    for j in range(len(hot)):
        p = state.hot_share[m, j]
        q = state.hot_share[n, j]
        effect[j] = game.vehicles[m] * (hot[j] * p - ordinary[j] * (1.0 - p))
        effect[j] -= game.vehicles[n] * (hot[j] * q - ordinary[j] * (1.0 - q))
        advantage[j] = saves[j] * (p - q) * (game.vot_high[j] - 0.5 * game.vot_width[j] * (p + q))
    # Summing over later exits and earlier entries leaves the movers who use both e and f.
    for f in range(segments - 2, -1, -1):
        for j in range(size):
            rate[np.uint64(f), j] += rate[np.uint64(f + 1), j]
    for f in range(segments):
        for e in range(f + 1):
            forward = backward = 0.0
            for b in range(bands):
                on_e = np.uint64(e * bands + b)
                on_f = np.uint64(f * bands + b)
                if e:
                    rate[f, on_e] += rate[f, on_e - np.uint64(bands)]
                forward += rate[f, on_e] * effect[on_e] * advantage[on_f]
                backward += rate[f, on_e] * effect[on_f] * advantage[on_e]
            state.jacobian[e, f] += forward
            state.jacobian[f, e] += backward if e < f else 0.0


@kernel
def _factor(matrix: Floats, pivot: Ints) -> None:
    """LU in place. At this size a LAPACK call would cost more than the arithmetic."""
    size = len(pivot)
    for column in range(size):
        best = column
        for row in range(column + 1, size):
            if abs(matrix[row, column]) > abs(matrix[best, column]):
                best = row
        pivot[column] = best
        for j in range(column, size):
            matrix[column, j], matrix[best, j] = matrix[best, j], matrix[column, j]
        matrix[column, column] = 1.0 / matrix[column, column]
        for row in range(column + 1, size):
            matrix[row, column] *= matrix[column, column]
            for j in range(column + 1, size):
                matrix[row, j] -= matrix[row, column] * matrix[column, j]


@kernel
def _substitute(factors: Floats, pivot: Ints, x: Floats) -> None:
    size = len(pivot)
    for column in range(size):
        x[column], x[pivot[column]] = x[pivot[column]], x[column]
        for row in range(column + 1, size):
            x[row] -= factors[row, column] * x[column]
    for row in range(size - 1, -1, -1):
        for j in range(row + 1, size):
            x[row] -= factors[row, j] * x[j]
        x[row] *= factors[row, row]


@kernel
def _lowest(price: Floats, least_share: float, e: int) -> float:
    """Below 0, z moves only riders with a zero price."""
    for m in range(len(price)):
        if price[m, e] * least_share < FREE:
            return -1.0
    return 0.0


@kernel
def _newton(game: Game, state: State, z: Floats) -> float:
    """Damped Newton steps, keeping a Jacobian for as long as it converges fast."""
    previous = state.by_segment[0]
    step = state.by_segment[1]
    residual = respond(game, state, z)
    # A lattice neighbor's Jacobian will do for the last digit or two.
    stale = state.pivot[0] < 0 or residual > 50 * TOLERANCE
    for _ in range(40):
        if residual <= TOLERANCE:
            break
        fresh = stale
        if fresh:
            differentiate(game, state, z)
            _factor(state.jacobian, state.pivot)
        for e in range(len(z)):
            previous[e] = z[e]
            step[e] = state.excess[e]
        _substitute(state.jacobian, state.pivot, step)
        length = 1.0
        trial = np.inf
        for _ in range(8 if fresh else 1):
            for e in range(len(z)):
                z[e] = max(
                    previous[e] - length * step[e], _lowest(state.price, game.least_share, e)
                )
            trial = respond(game, state, z)
            if trial < residual:
                break
            length *= 0.4
        if not trial < residual:
            for e in range(len(z)):
                z[e] = previous[e]
            trial = respond(game, state, z)
            if fresh:
                break
        stale = (trial / residual) ** 2 * trial > TOLERANCE
        residual = trial
    return residual


@kernel
def _bracket(game: Game, state: State, z: Floats, e: int) -> None:
    """Solve one segment's equation with the others held, by the Illinois rule and bisection."""
    respond(game, state, z)
    goal = max(TOLERANCE / 10, 1e-4 * min(abs(state.excess[e]), 1.0))
    low = _lowest(state.price, game.least_share, e)
    high = np.inf
    low_excess = high_excess = np.nan
    side = 0
    for attempt in range(400):
        excess = state.excess[e]
        if abs(excess) <= goal:
            return
        if excess < 0.0:
            low = z[e]
            low_excess = excess
            high_excess = high_excess / (2 if side < 0 else 1)
        else:
            high = z[e]
            high_excess = excess
            low_excess = low_excess / (2 if side > 0 else 1)
        side = -1 if excess < 0.0 else 1
        secant = low - low_excess * (high - low) / (high_excess - low_excess)
        if high == np.inf:
            z[e] = max(2.0 * low, min(-excess, 1.0))
        elif low < 0.0 < high:
            z[e] = 0.0
        elif low < secant < high and attempt % 4 < 3:
            z[e] = secant
        elif high > 1000 * low >= 0.0:  # tiny tolls put the root many decades down
            z[e] = max(np.sqrt(low * high), high / 1000)
        else:
            z[e] = (low + high) / 2
        respond(game, state, z)
        if not low < z[e] < high:
            return


@inlined
def _solve(game: Game, state: State, z: Floats) -> float:
    residual = _newton(game, state, z)
    for sweep in range(300):
        if residual <= TOLERANCE or (sweep > 5 and residual < 50 * TOLERANCE):
            break
        state.pivot[0] = -1
        for e in range(len(z)):
            before = z[e]
            _bracket(game, state, z, e)
            if sweep > 10 and sweep % 4:  # full steps can circle a root
                z[e] = (z[e] + before) / 2
        # Newton's steps can undo a sweep's progress, so stubborn cases mostly go without.
        newton = sweep < 5 or sweep % 20 == 19
        residual = _newton(game, state, z) if newton else respond(game, state, z)
    return residual


@inlined
def _total(game: Game, state: State, z: Floats, objectives: Floats) -> int:
    """Fill in the four objectives. Returns a bit for each segment whose toll nobody pays."""
    (levels, size) = state.hot_share.shape
    segments = len(z)
    bands = size // segments
    travel_time = vehicle_time = revenue = 0.0
    cost = game.settled_cost
    unpaid = 0
    for e in range(segments):
        saved = max(z[e], 0.0) - game.hot_bonus[e]
        minutes = game.free_flow[e] + state.delay[0, e]
        vehicle_time += state.flow[0, e] * minutes
        vehicle_time += state.flow[1, e] * (game.free_flow[e] + state.delay[1, e])
        paid = 0.0
        for m in range(levels):
            for j in range(np.uint64(e * bands), np.uint64((e + 1) * bands)):
                riders = state.riders[m, j]
                p = state.hot_share[m, j]
                mean_vot = game.vot_high[j] - 0.5 * game.vot_width[j]
                travel_time += riders * (minutes - p * saved)
                paid += riders * p * state.price[m, e] * game.toll_share[j]
                cost += riders * (minutes * mean_vot - state.gain[m, j])
        revenue += paid
        if paid == 0.0 and state.price[0, e] >= FREE and e < 62:
            unpaid |= 1 << e
    for m in range(1, levels):
        for k in range(len(game.travelers)):
            y = state.share[m, k]
            cost += (
                game.travelers[k] * y * (game.carpool_low[m, k] + game.carpool_width[m, k] * y / 2)
            )
    objectives[0] = travel_time
    objectives[1] = vehicle_time
    objectives[2] = revenue
    objectives[3] = cost
    return unpaid


@kernel
def _is_twin(vehicle_tolls: Floats, i: int, other: int, unpaid: int) -> bool:
    """Whether design i only raises tolls that nobody pays in the other, and so has its outcome."""
    for e in range(vehicle_tolls.shape[2]):
        may_rise = e < 62 and unpaid >> e & 1
        for m in range(vehicle_tolls.shape[1]):
            toll = vehicle_tolls[i, m, e]
            before = vehicle_tolls[other, m, e]
            if toll != before and not (may_rise and toll > before > 1e-20):
                return False
    return True


@inlined
def _extrapolate(z: Floats, i: int, strides: Ints, count: int) -> None:
    """Start design i from solved corners of its lattice cube, as if tolls acted additively."""
    for e in range(z.shape[1]):
        z[i, e] = 0.0
    for corner in range(1, 1 << count):
        source = i
        sign = -1.0
        for axis in range(count):
            if corner >> axis & 1:
                source = source - strides[axis]
                sign = -sign
        for e in range(z.shape[1]):
            z[i, e] += sign * z[source, e]


@kernel
def solve_designs(
    game: Game,
    state: State,
    vehicle_tolls: Floats,  # [i, m, e]
    shape: Ints,  # of the lattice that the designs fill in row-major order, or empty
    z: Floats,  # [i, e]: starts in, answers out
    flow: Floats,  # [i, 2, e]
    objectives: Floats,  # [i, 4]
    residual: Floats,
    unpaid: Ints,
    strides: Ints,  # [axis]: room to work in
    hot_share: Floats,  # [i, m, j], or empty if the shares are not wanted
    share: Floats,  # [i, m, k]
) -> None:
    levels, segments = state.price.shape
    for i in range(len(z)):
        count = 0
        stride = 1
        twin = -1
        rest = np.uint32(i)  # which divides far faster than 64 bits do
        for axis in range(len(shape) - 1, -1, -1):
            length = np.uint32(shape[axis])
            is_first = rest % length == 0
            rest = np.uint32(rest // length)
            if not is_first:
                other = i - stride
                if residual[other] <= TOLERANCE and _is_twin(
                    vehicle_tolls, i, other, unpaid[other]
                ):
                    twin = other
                strides[count] = stride
                count += 1
            stride *= shape[axis]
        if twin >= 0 and not len(share):
            residual[i] = residual[twin]
            unpaid[i] = unpaid[twin]
            for e in range(segments):
                z[i, e], flow[i, 0, e], flow[i, 1, e] = (
                    z[twin, e],
                    flow[twin, 0, e],
                    flow[twin, 1, e],
                )
            for j in range(4):
                objectives[i, j] = objectives[twin, j]
            continue
        if count:
            _extrapolate(z, i, strides, min(count, 4))
        else:
            state.pivot[0] = -1
        for e in range(segments):
            for m in range(levels):
                state.price[m, e] = vehicle_tolls[i, m, e] * game.vehicles[m]
            lowest = _lowest(state.price, game.least_share, e)
            z[i, e] = max(z[i, e], lowest) if np.isfinite(z[i, e]) else 0.0
        residual[i] = _solve(game, state, z[i])
        unpaid[i] = _total(game, state, z[i], objectives[i])
        for e in range(segments):
            flow[i, 0, e] = state.flow[0, e]
            flow[i, 1, e] = state.flow[1, e]
        if len(share):
            for m in range(levels):
                for k in range(len(game.travelers)):
                    share[i, m, k] = state.share[m, k]
                for j in range(len(game.vot_high)):
                    hot_share[i, m, j] = state.hot_share[m, j]
