"""Visiting a whole lattice in blocks, each of which is an independent task."""

import math
import time
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import product
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from hotopt import progress
from hotopt.equilibrium.compiled import compile_now
from hotopt.errors import InputError, Notice, TimeLimitError
from hotopt.evaluation.evaluator import Evaluation, Evaluator, GameEvaluation
from hotopt.game.arrays import Bools, Floats
from hotopt.game.corridor import hot_lanes_text
from hotopt.game.decisions import DecisionSpace
from hotopt.game.outcomes import SLOWER_HOT_LANE, Outcomes
from hotopt.options import Options, Tuning
from hotopt.results.claims import Proof


class Accumulator(Protocol):
    """A summary of some designs, whose size does not grow with their number."""

    def merge(self, other: Self) -> None: ...


T = TypeVar("T", bound=Accumulator)
Evaluated = list[tuple[Evaluator, Evaluation]]


@dataclass
class LatticePass(Generic[T]):
    """What was kept of some designs. The lists have an entry for each evaluator.

    Attributes:
        least_losses: What no design beats, whatever was left untried.
        in_doubt: Whether some design might be better than it was found to be.
        failed: The lane count and tolls of the first design that did not converge.
        slower_hot_lane: Whether some did not because their time saved would be negative.
    """

    accumulators: list[T]
    least_losses: Floats
    in_doubt: Bools
    count: int
    failures: int
    failed: list[tuple[int, list[float]]]
    slower_hot_lane: bool
    complete: bool = True

    def merge(self, other: Self) -> None:
        for mine, theirs in zip(self.accumulators, other.accumulators, strict=True):
            mine.merge(theirs)
        self.least_losses = np.minimum(self.least_losses, other.least_losses)
        self.in_doubt |= other.in_doubt
        self.count += other.count
        self.failures += other.failures
        self.failed = self.failed or other.failed
        self.slower_hot_lane |= other.slower_hot_lane

    def proof(self, position: int, evaluator: Evaluator) -> Proof:
        """What this pass shows of the problem whose evaluator came at this position."""
        return Proof(
            float(self.least_losses[position]) if self.complete else -math.inf,
            scope=f"among the {self.count:,} on the lattice",
            doubts=[*self.notices, *(evaluator.doubts if self.in_doubt[position] else ())],
            timed_out=not self.complete,
        )

    @property
    def notices(self) -> list[Notice]:
        if not self.failures:
            return []
        hot_lanes, tolls = self.failed[0]
        first = f"tolls {', '.join(f'{toll:g}' for toll in tolls)} with {hot_lanes_text(hot_lanes)}"
        message = f"{self.failures:,} designs did not converge, such as {first}"
        if self.slower_hot_lane:
            message += SLOWER_HOT_LANE
        return [Notice("not_converged", message)]


class _Block(NamedTuple):
    evaluators: Sequence[Evaluator]
    accumulator: Callable[[Evaluated], list[Any]]
    ranges: tuple[range, ...]  # of each decision's values
    deadline: float


def visit_lattice(
    evaluators: Sequence[Evaluator], accumulator: Callable[[Evaluated], list[T]], options: Options
) -> LatticePass[T]:
    """Tally every design of a lattice that the evaluators share. One game is solved only once."""
    space = evaluators[0].space
    deadline = options.deadline()
    check_size(evaluators, options)
    compile_now()
    boxes = product(*_cut(space, _block_size(evaluators, options.tuning)))
    blocks = (_Block(evaluators, accumulator, box, deadline) for box in boxes)
    threads = all(evaluator.is_fast for evaluator in evaluators)
    with progress.track(f"Enumerating {space.size:,} designs", space.size) as advance:
        parts: Any = options.executor.map(_visit, blocks, threads)
        with closing(parts):
            whole = next(parts)
            advance(whole.count)
            while time.time() <= deadline and (part := next(parts, None)):
                whole.merge(part)
                advance(part.count)
    if not whole.count:
        raise TimeLimitError
    whole.complete = whole.count == space.size
    return whole


def _visit(block: _Block) -> LatticePass:
    first = block.evaluators[0]
    axes = [first.space.axis(at, indices) for at, indices in enumerate(block.ranges)]
    designs = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
    if first.space.computed.any():
        designs = first.space.nearest(designs)
    evaluated = _evaluate(block, designs)
    failed = ~np.logical_and.reduce([found.scores.converged for _, found in evaluated])
    count = len(designs)
    if time.time() > block.deadline:  # what is unsolved was given up, and counts as not visited
        count -= int(failed.sum())
        failed[:] = False
    outcomes = (game.outcomes for _, found in evaluated for game in found.games)
    return LatticePass(
        block.accumulator(evaluated),
        np.array([found.scores.least_loss.min() for _, found in evaluated]),
        np.array([found.scores.in_doubt.any() for _, found in evaluated]),
        count,
        int(failed.sum()),
        [first.posted(design) for design in designs[failed][:1]],
        slower_hot_lane=bool(failed.any())
        and any(found.too_slow[failed].any() for found in outcomes if found),
    )


def _evaluate(block: _Block, designs: Floats) -> Evaluated:
    shares = _needs_shares(block.evaluators)
    shape = [len(indices) for indices in block.ranges]
    solved: dict[Hashable, Outcomes] = {}

    def judge(evaluator: Evaluator, position: int) -> GameEvaluation:
        game = evaluator.games[position]
        inputs = evaluator.inputs(designs, position)
        if evaluator.repeats(position):
            return game.remembered(inputs, block.deadline)
        if (key := _key(evaluator, position)) not in solved:
            solved[key] = game.lower_level(inputs, shares, shape, block.deadline)
        return game.score(solved[key], block.deadline)

    return [
        (
            one,
            one.combine(designs, [judge(one, at) for at in range(len(one.games))], block.deadline),
        )
        for one in block.evaluators
    ]


def _key(evaluator: Evaluator, position: int = 0) -> Hashable:
    """Equal for games that have the same equilibrium at every design."""
    return evaluator.games[position].lower_level.key, tuple(evaluator.sources[position])


def _needs_shares(evaluators: Sequence[Evaluator]) -> bool:
    return any(game.needs_shares for one in evaluators for game in one.games)


def _distinct(evaluators: Sequence[Evaluator]) -> dict[Hashable, Evaluator]:
    return {_key(evaluator): evaluator for evaluator in evaluators}


def _is_plain(evaluators: Sequence[Evaluator]) -> bool:
    """Whether the compiled solver does all the work."""
    return all(one.is_fast and game.is_compiled for one in evaluators for game in one.games)


def _working(evaluators: Sequence[Evaluator]) -> Iterable[Evaluator]:
    """Those whose efforts add up to the whole."""
    return _distinct(evaluators).values() if all(one.is_fast for one in evaluators) else evaluators


def _cells(evaluators: Sequence[Evaluator]) -> int:
    """The work that one design takes."""
    cells = sum(len(g.period.cells) for one in _distinct(evaluators).values() for g in one.games)
    return cells * (10 if _needs_shares(evaluators) else 1)


def check_size(evaluators: Sequence[Evaluator], options: Options, repeats: int = 1) -> None:
    """Refuse a lattice that would not finish, and say how long a slow one will take.

    It will be visited `repeats` times, with other values of decisions that its space holds fixed.
    """
    first = evaluators[0]
    if not first.space.is_lattice:
        raise InputError(
            f"enumeration needs a lattice: {_missing_steps(first.space)}, or use the MPEC"
        )
    if any(map(first.repeats, range(len(first.games)))):
        return  # its games are solved once for many designs, so its size is all that counts
    total = repeats * first.space.size
    is_plain = _is_plain(evaluators)
    if is_plain:
        each = 8e-8 * _cells(evaluators) + 2e-6
    elif total < 1e8:
        deadline = time.time() + (options.time_limit or math.inf) / 4
        each = sum(_trial(one, options.tuning, deadline) for one in _working(evaluators))
    else:
        each = sum(one.effort for one in _working(evaluators))
    seconds = min(total, 1e300) * each / options.executor.workers()
    if seconds > max(options.tuning.longest_seconds, options.time_limit or 0):
        size = f"{total:,}" if total < 1e18 else f"about 1e{len(str(total)) - 1}"
        raise InputError(
            f"the lattice has {size} designs, which would take {_duration(seconds)}; "
            "use `method='mpec'`, a larger `toll_step` or a narrower toll range"
        )
    if not is_plain:
        is_fast = all(evaluator.is_fast for evaluator in evaluators)
        need = "its own equations solved" if is_fast else "a solve of its own"
        progress.say(
            f"This model needs {need} for each of {total:,} designs: {_duration(seconds)}."
        )


def _missing_steps(space: DecisionSpace) -> str:
    continuous = [space.decisions[at] for at in np.flatnonzero(space.varies & (space.step == 0))]
    names = list(dict.fromkeys(one.label.partition("[")[0] for one in continuous if one.declared))
    wanted = [f"give {', '.join(names)} a step in declare_decision"] if names else []
    if not all(one.declared for one in continuous):
        wanted.append("give a `toll_step` above 0")
    return " and ".join(wanted)


def _trial(evaluator: Evaluator, tuning: Tuning, deadline: float) -> float:
    """The seconds that a design takes, measured on a few from the middle of the lattice."""
    space = next(iter(evaluator.space.strata.values()))
    count = min(_block_size([evaluator], tuning) // 8, space.size)
    steps = np.random.default_rng(0).integers(-1, 2, (count, len(space))).astype(float)
    designs = space.nearest((space.low + space.high) / 2, steps)
    for _ in range(2):  # the first run may pay for loading
        began = time.time()
        limit = min(began + tuning.trial_seconds if count > 1 else math.inf, deadline)
        found = evaluator(designs, deadline=limit)
        done = count if time.time() <= limit else max(int(found.scores.converged.sum()), 1)
        each = (time.time() - began) / done
        if each < 2 * evaluator.effort:
            break
    return each if time.time() < deadline else evaluator.effort


def _duration(seconds: float) -> str:
    units = (("years", 3.15e7), ("days", 86400), ("hours", 3600), ("minutes", 60), ("seconds", 1))
    unit, length = next((pair for pair in units if seconds >= 2 * pair[1]), units[-1])
    return f"about {max(seconds / length, 1):,.0f} {unit}" if seconds < 3e13 else "ages"


def _block_size(evaluators: Sequence[Evaluator], tuning: Tuning) -> int:
    """Fixed by the problem alone, so that results do not depend on the workers."""
    if not _is_plain(evaluators):
        return max(int(tuning.block_seconds / sum(one.effort for one in _working(evaluators))), 8)
    # Each game costs a block some Python, which holds the GIL, so many games get longer blocks.
    games = min(len(_distinct(evaluators)), 8)
    return max(games * tuning.block_cells // max(_cells(evaluators), 100), 1)


def _cut(space: DecisionSpace, most: int) -> list[list[range]]:
    """Each axis in pieces, so that a box of one piece from each has at most `most` designs.

    A box lies within one stratum.
    """
    pieces = []
    for length, relaxable in zip(space.shape[::-1], space.relaxable[::-1], strict=True):
        size = math.ceil(length / math.ceil(length / most)) if relaxable else 1
        pieces.append([range(at, min(at + size, length)) for at in range(0, length, size)])
        most = max(most // size, 1)
    return pieces[::-1]
