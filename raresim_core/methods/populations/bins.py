"""The bins of a weighted ensemble, and the pilot runs that choose them and its other settings."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ...engine.kernels import kernel_part
from ...problem import Problem
from ..pilots import ams_pilot
from ..replicas.journaled import JournaledRun
from .base import step_time

# The pilot's settings. They set the cost, and never the mean. `tests/benchmarks/populations.py`
# measures that cost.
PILOT_REPLICAS = (100, 1000)  # the more, if the fewer die out
PATHS, PATH_NUMBERS = 16, 10**6
BIN_RARITY = 0.7  # −ln of the chance of passing a bin
CLIMB_RARITY = 3  # likewise, of a climb that is timed
# Fewer intervals leave too much to luck, and more cost more than they save. Walkers that jump
# pause one by one, which costs more.
INTERVALS_A_CLIMB, INTERVALS_OF_JUMPS = 2.7, 2.2
FURTHER_LEVELS = 30
LEAST_SHARE = 0.01  # of the time, below the lowest edge

CELLS_AN_EDGE = 64  # of the grid that finds a score's bin


class Track(NamedTuple):
    """The states of one path, short of its end."""

    times: np.ndarray
    scores: np.ndarray


class Ascent(NamedTuple):
    """What one run of AMS saw on its way to the event."""

    levels: np.ndarray  # of the score
    rarities: np.ndarray  # −ln of the chance of passing each
    tracks: list[Track]  # of the paths that got furthest
    duration: float  # the mean time that those took
    usual: np.ndarray  # scores at even times, from where paths set out

    @property
    def longest_odds(self) -> float:
        """The odds against passing the hardest level. On a lattice, no finer bins shorten them."""
        return math.exp(np.diff(self.rarities, prepend=0).max(initial=0))


def ascent(problem: Problem, starts: np.ndarray | None = None) -> Ascent:
    """Run a pilot with the problem's score. Give the `starts`, if paths set out from many."""
    for replicas in PILOT_REPLICAS:
        pilot = ams_pilot(problem, replicas, kill=replicas // 10)
        if pilot.outcome is None or not pilot.outcome.extinct_runs:
            break
    entries = pilot.entries
    copies = entries[entries["iteration"] > 0]
    levels, firsts = np.unique(copies["level"], return_index=True)
    best = np.flatnonzero(entries["score"] == entries["score"].max(initial=-math.inf))
    tracks = [_track(pilot, entry) for entry in best[:: len(best) // PATHS + 1]]
    tracks = [track for track in tracks if len(track.times)]
    durations = [np.ptp(track.times) for track in tracks]
    duration = max(float(np.mean(durations or [0])), step_time(problem))
    if pilot.outcome is not None:
        duration = max(duration, float(np.nan_to_num(pilot.outcome.rows["duration"][0])))
    # A path passes a level by rising above it, and an edge by reaching it.
    levels, rarities = np.nextafter(levels, math.inf), -copies["log_weight"][firsts]
    usual = _usual_scores(problem, tracks, starts)
    if pilot.outcome is not None and pilot.outcome.extinct_runs:
        top = float(entries["score"].max())
        levels, rarities = _extended(levels, rarities, top, usual.min(initial=top))
    return Ascent(levels, rarities, tracks, duration, usual)


def _usual_scores(problem: Problem, tracks: list[Track], starts: np.ndarray | None) -> np.ndarray:
    """The scores at the starts, if those are whole states; or else those along the tracks."""
    if starts is None or starts.shape[1] < problem.dimension:
        return np.concatenate([[], *(track.scores for track in tracks)])
    scores = problem.evaluate(problem.formulas.known_score, starts)
    return np.append(scores[np.isfinite(scores)], [track.scores[0] for track in tracks])


def _extended(
    levels: np.ndarray, rarities: np.ndarray, top: float, bottom: float
) -> tuple[np.ndarray, np.ndarray]:
    """More levels, at the last pace of a pilot that died at the `top`. Empty bins cost little."""
    pace = top - (levels[-1] if len(levels) else bottom)
    further = np.arange(FURTHER_LEVELS if pace > 0 else 1)
    more_levels = np.nextafter(top, math.inf) + pace * further
    more_rarities = rarities.max(initial=0) + 2 * BIN_RARITY * (further + 1)
    return np.append(levels, more_levels), np.append(rarities, more_rarities)


def _track(pilot: JournaledRun, entry: int) -> Track:
    dimension = pilot.problem.dimension
    points = pilot.path(entry, points=max(PATH_NUMBERS // dimension, 1000)).points
    points = points[np.isfinite(points[:, -1])]
    return Track(points[:, dimension].copy(), points[:, -1].copy())


def bin_edges(found: Ascent, both_ways: bool, bins: int | None) -> np.ndarray:
    """Edges at equal steps of rarity.

    Above the pilot's first level, that is how seldom a path passes. Below it, it is how seldom the
    usual scores lie so high; or so low, if a path that falls behind may yet count.
    """
    usual = np.sort(found.usual)
    first_level = found.levels[0] if len(found.levels) else math.inf
    lowest = special.logit(LEAST_SHARE) if both_ways else -BIN_RARITY
    below = np.unique(usual[usual < first_level])[1:]
    log_odds = special.logit(np.searchsorted(usual, below) / max(len(usual), 1))
    below, bulk_rarities = below[log_odds > lowest], log_odds[log_odds > lowest] - lowest
    levels = np.concatenate([below, found.levels])
    rarities = np.concatenate([bulk_rarities, found.rarities + bulk_rarities.max(initial=0)])
    if not len(levels):
        return levels
    bins = bins or math.ceil(rarities[-1] / BIN_RARITY) + 1
    wanted = np.linspace(0, rarities[-1], bins)[1:]
    return np.unique(levels[np.searchsorted(rarities, wanted).clip(max=len(levels) - 1)])


def climbing_interval(problem: Problem, found: Ascent, finer: float) -> float:
    """About the time in which a path that is on its way climbs a bin, over `finer`."""
    if not len(found.levels):
        return found.duration / 4
    total = found.rarities[-1]
    span = min(CLIMB_RARITY, total)
    feet = np.linspace(0, total - span, 20)
    lows, highs = (np.interp(at, found.rarities, found.levels) for at in (feet, feet + span))
    climbs = [
        _climb(track, low, high)
        for track in found.tracks
        for low, high in zip(lows, highs, strict=True)
    ]
    # A score that leaps passes many levels in one step, which says nothing of the time scale.
    gradual = [time for time, steps in climbs if steps > 1]
    times = gradual or [time for time, steps in climbs if steps] or [found.duration]
    intervals = INTERVALS_A_CLIMB if problem.dynamics.has_time_step else INTERVALS_OF_JUMPS
    return float(np.median(times)) / (intervals * finer)


def _climb(track: Track, low: float, high: float) -> tuple[float, int]:
    """The time and the steps, from last being below `low` to first being at `high`."""
    end = int(np.argmax(track.scores >= high))
    begin = np.flatnonzero(track.scores[:end] < low).max(initial=0)
    return track.times[end] - track.times[begin], end - begin


# Which bin a score lies in. An even grid over the edges says where to begin looking.


class Edges(NamedTuple):
    tops: np.ndarray  # [bin]: its upper edge. The last is NaN, which no score reaches.
    low: float
    scale: float  # cells in a unit of the score
    lowest_bins: np.ndarray  # [cell]: no score in it lies in a lower bin


def make_edges(edges: np.ndarray) -> Edges:
    cells, low, span = CELLS_AN_EDGE * len(edges) + 1, 0.0, 0.0
    if len(edges):
        low, span = float(edges[0]), float(np.ptp(edges))
    scale = (cells - 1) / span if span > 1e-290 else 0.0
    lowest_bins = np.searchsorted(np.floor((edges - low) * scale), np.arange(cells))
    return Edges(np.append(edges, math.nan), low, scale, lowest_bins.astype(np.int32))


@kernel_part
def bin_of(edges: Edges, score: float) -> int:
    """The bin of a score. One that equals an edge lies in the bin above it."""
    place = (score - edges.low) * edges.scale
    found = edges.lowest_bins[int(min(place, len(edges.lowest_bins) - 1) if place > 0 else 0)]
    while score >= edges.tops[found]:
        found += 1
    return found
