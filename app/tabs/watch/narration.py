"""A run of replicas in words: the headline, and the story of one iteration."""

import math

from raresim_core import Result
from raresim_core.problem.declarations import EventKind
from raresim_core.problem.wording import counted, readable, scientific

from ...session.playback import Snapshot, has_cycles
from . import estimates

OF_LEVELS = "The chance shown is that of the current level. At the end it becomes the estimate."
OF_CYCLES = (
    "First a plain path circles A. Each time that it comes out is one attempt at B, "
    "and a sample of those exits is where the replicas start."
)
OF_ATTEMPTS = (
    "The chance shown is that of one attempt. "
    "At the end, times the number of attempts in a unit of time, it becomes the rate."
)


def _level(value: float) -> str:
    return f"{value:.4g}".replace("-", "−")


def _work(snapshot: Snapshot, result: Result) -> str:
    if snapshot.algorithm.has_levels:
        done = counted(snapshot.iteration, "iteration")
    elif result.problem.kind.is_rate:
        done = "one long path"
    else:
        done = counted(result.problem.method.replicas, "path")
    return f"{done}, {readable(result.steps, 2)} steps, seed {result.seed}"


def hint(snapshot: Snapshot) -> str:
    """How to read the headline."""
    result = snapshot.result
    if result is not None and estimates.times(result):
        return f"{estimates.factors(result)} It took {_work(snapshot, result)}.".lstrip()
    if result is not None or not snapshot.algorithm.has_levels:
        return ""
    if has_cycles(snapshot.run):
        return OF_ATTEMPTS if len(snapshot.entries) else OF_CYCLES
    return OF_LEVELS


def headline(snapshot: Snapshot) -> tuple[str, str]:
    """The main figure, and a line to go under it."""
    problem, result = snapshot.run.problem, snapshot.result
    replicas, has_levels = problem.method.replicas, snapshot.algorithm.has_levels
    if result is not None and result.status != "ok":
        return estimates.headline(result), f"after {readable(result.steps)} steps"
    if result is not None:
        return estimates.headline(result), estimates.times(result) or _work(snapshot, result)

    paths, there = len(snapshot.entries), f"in {problem.kind.target_name}"
    if has_cycles(snapshot.run) and not paths:
        return "Cycles round A", f"{len(snapshot.exits):,} of {replicas:,} exits sampled"
    if not has_levels and problem.kind.is_rate:
        so_far = snapshot.run.ends[:paths, problem.dimension].sum()
        detail = f"on one long path, in a time of {readable(so_far)}"
        return counted(snapshot.hits, "transition"), detail
    if not has_levels:
        hits = f"{snapshot.hits:,} of {counted(paths, 'path')} {there}"
        return hits, "every path starts afresh from x₀"
    if snapshot.iteration == 0:
        detail = f"{readable(snapshot.run.steps, 2)} steps computed"
        return f"{paths:,} of {replicas:,} first paths", detail
    chance = scientific(snapshot.log_weight / math.log(10), 2)
    hits = f"{snapshot.hits:,} of {replicas:,} replicas {there}"
    detail = f"iteration {snapshot.iteration:,}, {hits}"
    return f"Level {snapshot.level:.3g}: chance {chance}".replace("-", "−"), detail


def _fate(score: float, kind: EventKind) -> str:
    if score == math.inf:
        return f"reaches {kind.target_name}"
    failure = "time runs out" if kind.has_clock else "it falls into A"
    return f"gets as high as {_level(score)} before {failure}"


def _first_paths(snapshot: Snapshot, count: int) -> str:
    scores = snapshot.entries["score"]
    worst = _level(min(scores.min(), 1e300))
    best = "the event" if scores.max() == math.inf else _level(scores.max())
    end = "to the horizon" if snapshot.run.problem.kind.has_clock else "into A or B"
    start = "those exits" if has_cycles(snapshot.run) else "x₀"
    return (
        f"{counted(count, 'replica')} start from {start} and run {end}. "
        f"Each one's score is the highest ξ on its path (the dots): here from {worst} to {best}."
    )


def story(snapshot: Snapshot, told: range) -> str:
    """What happened in the entries `told`: one path, or one iteration."""
    entries, problem = snapshot.entries, snapshot.run.problem
    first, count = entries[told[0]], len(told)
    fate = _fate(first["score"], problem.kind)
    if not snapshot.algorithm.has_levels and problem.kind.is_rate:
        arrives = "reaches B, so the path starts again at x₀"
        fate = arrives if first["score"] == math.inf else "does not reach B"
        return f"Stretch {told[0] + 1:,} of the long path {fate}."
    if not snapshot.algorithm.has_levels:
        return f"Path {told[0] + 1:,} starts from x₀ and {fate}. It owes nothing to the others."
    if first["iteration"] == 0:
        return _first_paths(snapshot, count)

    killed = entries[first["replaces"]]["replica"] + 1
    parent = entries[first["parent"]]["replica"] + 1
    level, size = _level(first["level"]), problem.method.replicas
    example = f"Replica {killed} is one."
    if not snapshot.algorithm.is_adaptive:
        some = counted(count, "replica")
        opening = f"{some} did not reach level {level}, and are killed. {example}"
    elif count == 1:
        opening = f"Replica {killed} is the lowest, at {level}, and is killed."
    else:
        opening = f"The {count:,} lowest replicas, at or below {level}, are killed. {example}"
    return (
        f"{opening} Replica {parent}, picked at random, "
        "is copied up to where it first passed that level. "
        f"The copy goes on, and {fate}. The chance is multiplied by {size - count:,}/{size:,}."
    )
