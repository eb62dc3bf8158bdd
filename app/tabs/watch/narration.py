"""A run in words: the headline, and the story of one iteration."""

import math

from raresim_core.problem.wording import counted, readable, scientific

from ...session.playback import Snapshot


def _level(value: float) -> str:
    return f"{value:.4g}".replace("-", "−")


def headline(snapshot: Snapshot) -> tuple[str, str]:
    """The main figure, and a line to go under it."""
    method, result = snapshot.run.problem.method, snapshot.result
    there = "in B" if snapshot.run.problem.event.kind == "hitting" else "in the event"
    if result is not None and result.status != "ok":
        return f"No estimate: {result.status}", f"after {readable(result.steps)} steps"
    if result is not None:
        work = (
            counted(method.replicas, "path")
            if method.algorithm == "crude"
            else counted(snapshot.iteration, "iteration")
        )
        return (
            f"p̂ = {result.describe()}",
            f"{work}, {readable(result.steps, 2)} steps, seed {result.seed}",
        )
    if method.algorithm == "crude":
        return (
            f"{snapshot.hits:,} of {counted(len(snapshot.entries), 'path')} {there}",
            "every path starts afresh from x₀",
        )
    if snapshot.iteration == 0:
        return (
            f"{len(snapshot.entries):,} of {method.replicas:,} first paths",
            f"{readable(snapshot.run.steps, 2)} steps computed",
        )
    chance = scientific(snapshot.log_weight / math.log(10), 2)
    detail = f"iteration {snapshot.iteration:,}, {snapshot.hits:,} of {method.replicas:,} replicas {there}"
    return f"Level {snapshot.level:.3g}: chance {chance}".replace("-", "−"), detail


def _fate(score: float, hitting: bool) -> str:
    if score == math.inf:
        return "reaches B" if hitting else "reaches the event"
    return f"gets as high as {_level(score)} before {'it falls into A' if hitting else 'time runs out'}"


def story(snapshot: Snapshot, told: range) -> str:
    entries, method = snapshot.entries, snapshot.run.problem.method
    first, hitting = entries[told[0]], snapshot.run.problem.event.kind == "hitting"
    fate = _fate(first["score"], hitting)
    if method.algorithm == "crude":
        return f"Path {told[0] + 1:,} starts from x₀ and {fate}. It owes nothing to the others."
    if first["iteration"] == 0:
        scores = entries["score"]
        best = "the event" if scores.max() == math.inf else _level(scores.max())
        return (
            f"{counted(len(told), 'replica')} start from x₀ and run {'into A or B' if hitting else 'to the horizon'}. "
            f"Each one's score is the highest ξ on its path (the dots): "
            f"here from {_level(min(scores.min(), 1e300))} to {best}."
        )
    killed, parent = (entries[first[role]]["replica"] + 1 for role in ("replaces", "parent"))
    level, size = _level(first["level"]), method.replicas
    if method.algorithm == "fms":
        opening = f"{counted(len(told), 'replica')} did not reach level {level}, and are killed. Replica {killed} is one."
    elif len(told) == 1:
        opening = f"Replica {killed} is the lowest, at {level}, and is killed."
    else:
        opening = f"The {len(told):,} lowest replicas, at or below {level}, are killed. Replica {killed} is one."
    return (
        f"{opening} Replica {parent}, picked at random, is copied up to where it first passed that level. "
        f"The copy goes on, and {fate}. The chance is multiplied by {size - len(told):,}/{size:,}."
    )
