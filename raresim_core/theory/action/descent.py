"""Move paths to minima of the action, many at a time.

The cheapest path may take for ever, so time is a poor parameter for it. A straight segment d takes
the time h that suits it best, which leaves a cost that depends on the curve alone:

    the least of |d − h b|² / 2h  is  |d| |b| − d·b,        in the metric (σσᵀ)⁻¹.

That is a sum of squares. Further squares keep the segments alike and the path where it must be.
Each ties only neighbouring nodes, so Levenberg and Marquardt's equations are banded.
Source: Heymann and Vanden-Eijnden, for the geometric action.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...problem.formula import Node
from ..cancelling import Checkpoint
from .space import NUDGE, PathSpace

GAUSS = 0.5 + np.array([-0.5, 0.5]) / 3**0.5  # where along a segment the drift is read
EVENNESS = 2.5  # over the number of segments: the cost of one twice as long as the next, in units
SLOWEST = 1e-3  # of a usual speed. Without a least speed, a segment at rest would last for ever.
SETTLED = 5e-5  # of a unit of cost: the gain of a step that is taken as the last
MOST_NUMBERS = 10**6  # in one array of a batch


class Demand(NamedTuple):
    """Some nodes of a path must meet a condition."""

    condition: Node
    nodes: slice


class Goal(NamedTuple):
    """What paths must do. They may have several legs, each of equally many segments."""

    demands: Sequence[Demand]
    counts: tuple[float, ...] = (1.0,)  # how many times the cost of each leg counts


class Strictness(NamedTuple):
    """Paths find their way more easily if the rules are first lax."""

    unit: float  # of cost: about U(x0, B)
    stiffness: float  # the cost, in units, of missing a demand by a typical length is half of this
    trace: float  # see `PathSpace.whitening`


class Paths(NamedTuple):
    """The first axis of each array runs over the paths."""

    places: np.ndarray  # [path, node, coordinate]; the first node is the start
    costs: np.ndarray  # [path, segment], with what lax rules saved put back; +∞ if it is undefined
    saved: np.ndarray  # the share of the cost that was put back for the trace of noise
    misses: np.ndarray  # the largest distance by which a demand is missed

    def among(self, chosen: np.ndarray) -> "Paths":
        return Paths(*(part[chosen] for part in self))


class _Quadratic(NamedTuple):
    """The objective near some paths. Its matrix ties a node to itself and to the next two."""

    value: np.ndarray
    gradient: np.ndarray  # [path, node, coordinate]
    blocks: np.ndarray  # [path, node, which of the three nodes, its coordinate, this node's]
    paths: Paths


def descend(
    space: PathSpace,
    goal: Goal,
    guesses: np.ndarray,
    levels: np.ndarray,
    strictness: Strictness,
    steps: int,
    checkpoint: Checkpoint,
) -> Paths:
    """Each guess, with its own level, after at most so many steps downhill."""
    at_once = max(MOST_NUMBERS // (guesses[0].size * space.size), 1)
    with np.errstate(all="ignore"):
        found = [
            _descend(space, goal, guesses[part], levels[part], strictness, steps, checkpoint)
            for part in (slice(first, first + at_once) for first in range(0, len(guesses), at_once))
        ]
    return Paths(*map(np.concatenate, zip(*found, strict=True)))


def _descend(
    space: PathSpace,
    goal: Goal,
    guesses: np.ndarray,
    levels: np.ndarray,
    strictness: Strictness,
    steps: int,
    checkpoint: Checkpoint,
) -> Paths:
    best = _quadratic(space, goal, guesses.copy(), levels, strictness)
    damping = np.full(len(guesses), 0.3)
    going = np.flatnonzero(np.isfinite(best.value))
    for _ in range(steps):
        if not len(going):
            break
        checkpoint()
        moves = _moves(best.blocks[going], best.gradient[going], damping[going] * strictness.unit)
        hoped = -(moves * best.gradient[going]).sum(axis=(1, 2)) / 2
        trial = _quadratic(space, goal, best.paths.places[going] + moves, levels[going], strictness)
        gains = best.value[going] - trial.value
        better = gains > 0
        for kept, new in zip((*best[:3], *best.paths), (*trial[:3], *trial.paths), strict=True):
            kept[going[better]] = new[better]
        is_settled = np.maximum(hoped, gains) < SETTLED * strictness.unit
        is_settled &= (damping[going] < 0.1) | ~better
        damping[going] *= np.select([gains > hoped / 2, gains > hoped / 10, better], [0.3, 1, 2], 5)
        going = going[~is_settled]
    return best.paths


def _moves(blocks: np.ndarray, gradient: np.ndarray, damping: np.ndarray) -> np.ndarray:
    """Newton's steps, damped by their own roughness, so that a path stays smooth."""
    count, nodes, _, size, _ = blocks.shape
    rows = np.arange(3 * size)[:, None] + np.arange(size)
    columns = np.pad(
        blocks[:, 1:].reshape(count, nodes - 1, 3 * size, size), [(0, 0)] * 2 + [(0, size), (0, 0)]
    )
    bands = columns[:, :, rows, np.arange(size)].swapaxes(1, 2).reshape(count, 3 * size, -1)
    bands[:, 0] += (damping * (2 * nodes + 1 / nodes))[:, None]
    bands[:, 0, -size:] -= (damping * nodes)[:, None]
    bands[:, size, :-size] -= (damping * nodes)[:, None]
    moves = np.zeros(gradient.shape)
    for path in range(count):
        try:
            found = linalg.solveh_banded(bands[path], gradient[path, 1:].ravel(), lower=True)
        except (linalg.LinAlgError, ValueError):
            continue
        moves[path, 1:] = -found.reshape(-1, size)
    return moves


def _quadratic(
    space: PathSpace, goal: Goal, places: np.ndarray, levels: np.ndarray, strictness: Strictness
) -> _Quadratic:
    count, nodes, size = places.shape
    gradient, blocks = np.zeros(places.shape), np.zeros((count, nodes, 3, size, size))
    counts = np.repeat(goal.counts, (nodes - 1) // len(goal.counts))
    costs, saved = _add_action(space, places, counts, strictness, gradient, blocks)
    value = costs @ counts + _add_evenness(space, goal, places, strictness.unit, gradient, blocks)

    penalties, misses = np.zeros(count), np.zeros(count)
    stiffness = strictness.stiffness * strictness.unit
    for condition, chosen in goal.demands:
        sizes, slopes = space.gaps(condition, places[:, chosen], levels[:, None])
        penalties += stiffness * np.square(sizes).sum(axis=(1, 2)) / 2
        misses = np.maximum(misses, sizes.max(axis=(1, 2)))
        gradient[:, chosen] += stiffness * (sizes[..., None] * slopes).sum(axis=-2)
        blocks[:, chosen, 0] += stiffness * slopes.swapaxes(-1, -2) @ slopes
    value = np.nan_to_num(value + penalties, nan=np.inf, posinf=np.inf)

    # To first order, a quadratic penalty saves twice itself, and so does the trace of noise.
    total = costs @ counts + 1e-300
    whole = (costs + saved) * (1 + 2 * penalties / total)[:, None]
    whole[~np.isfinite(value)] = np.inf
    return _Quadratic(value, gradient, blocks, Paths(places, whole, saved @ counts / total, misses))


def _add_action(
    space: PathSpace,
    places: np.ndarray,
    counts: np.ndarray,
    strictness: Strictness,
    gradient: np.ndarray,
    blocks: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Returns each segment's cost, and the part of it that is paid to the trace of noise."""
    moves = np.diff(places, axis=1)
    drifts = space.drift(space.nudged(places[:, :-1, None] + GAUSS[:, None] * moves[:, :, None]))
    drift = drifts[..., 0, :].mean(axis=2)
    slopes = ((drifts[..., 1:, :] - drifts[..., :1, :]) / (2 * NUDGE)).swapaxes(-1, -2)

    middles = places[:, :-1] + moves / 2
    white = space.whitening(middles, strictness.trace)
    move, push = (_times(white, vector) for vector in (moves, drift))
    slowest = SLOWEST * strictness.unit * np.sqrt(space.strongest)
    length = np.sqrt(np.square(move).sum(axis=-1) + 1e-12 / space.strongest)
    speed = np.sqrt(np.square(push).sum(axis=-1) + slowest**2)
    time = (length / speed)[..., None]
    residual, by_time = (
        (move - time * push) / np.sqrt(time),
        (move + time * push) / np.sqrt(4 * time),
    )

    # The residual's slopes in the segment's two ends, while its time is held.
    by_middle: np.ndarray | float = 0.0
    if space.noise_varies:
        whites = space.whitening(space.nudged(middles)[..., 1:, :], strictness.trace)
        changes = _times(whites - white[..., None, :, :], (moves - time * drift)[..., None, :])
        by_middle = changes.swapaxes(-1, -2) / (2 * NUDGE)
    sides = []
    for sign, (first, second) in ((-1, 1 - GAUSS), (1, GAUSS)):
        pull = time[..., None] * (first * slopes[:, :, 0] + second * slopes[:, :, 1])
        sides.append(white @ (sign * np.eye(space.size) - pull) + by_middle)
    slope = np.concatenate(sides, axis=-1) * np.sqrt(counts[:, None] / time)[..., None]
    across = slope.swapaxes(-1, -2)
    pulls = _times(across, residual) * np.sqrt(counts)[:, None]
    # The time follows the ends, which takes away the curvature along one direction.
    followed = _times(across, by_time) / np.sqrt(length * speed)[..., None]
    matrix, size = across @ slope - followed[..., None] * followed[..., None, :], space.size
    gradient[:, :-1] += pulls[..., :size]
    gradient[:, 1:] += pulls[..., size:]
    blocks[:, :-1, 0] += matrix[..., :size, :size]
    blocks[:, :-1, 1] += matrix[..., size:, :size]
    blocks[:, 1:, 0] += matrix[..., size:, size:]

    forces = _times(white.swapaxes(-1, -2), residual)
    saved = strictness.trace * space.strongest * np.square(forces).sum(axis=-1) / 2
    return length * speed - (move * push).sum(axis=-1), saved


def _add_evenness(
    space: PathSpace,
    goal: Goal,
    places: np.ndarray,
    unit: float,
    gradient: np.ndarray,
    blocks: np.ndarray,
) -> np.ndarray:
    """Segments are kept like their neighbours in a leg, or a long one would step over a barrier."""
    moves = np.diff(places, axis=1)
    lengths, segments = space.length_of(moves), moves.shape[1]
    in_a_leg = segments // len(goal.counts)
    root = np.sqrt(2 * EVENNESS * unit * in_a_leg) * (np.arange(1, segments) % in_a_leg != 0)
    along = moves * space.weights / lengths[..., None]
    before, after = root[:, None] * along[:, :-1], root[:, None] * along[:, 1:]
    residual, slopes = root * np.diff(lengths, axis=1), (before, -before - after, after)
    for first, slope in enumerate(slopes):
        nodes = slice(first, first + segments - 1)
        gradient[:, nodes] += residual[..., None] * slope
        for apart, later in enumerate(slopes[first:]):
            blocks[:, nodes, apart] += later[..., None] * slope[..., None, :]
    return np.square(residual).sum(axis=1) / 2


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    if matrices.ndim == 2:
        return vectors @ matrices.T
    return (matrices @ vectors[..., None])[..., 0]


def resampled(space: PathSpace, places: np.ndarray, segments: int) -> np.ndarray:
    """One path, with so many equal segments."""
    along = np.append(0, space.length_of(np.diff(places, axis=0)).cumsum())
    return at_shares(places, along, np.linspace(0, along[-1], segments + 1))


def at_shares(places: np.ndarray, along: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The places at which something that rises along a path has the wanted values."""
    at = np.interp(wanted, along, np.arange(len(places)))
    before = at.astype(int).clip(0, len(places) - 2)
    return places[before] + (at - before)[:, None] * (places[before + 1] - places[before])
