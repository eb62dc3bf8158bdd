"""A run of replicas in words: the headline, how to read it, and the story of one step."""

import math

from raresim_core import Result
from raresim_core.methods import CycleSplitting, Fms, LongPath, MultilevelSplitting
from raresim_core.problem.wording import counted, readable, scientific

from ...session.playback import Snapshot
from .scene import Words, headline, mean_times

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


def _factors(result: Result) -> str:
    """How cycles round A made a rate. Nothing if they did not."""
    measures = result.measures
    if "cycle_chance" not in measures:
        return ""
    return (
        f"That is {readable(measures['flux'])} attempts in a unit of time, "
        f"each with a chance of {readable(measures['cycle_chance'])}."
    )


class Narrator:
    """Tells of independent paths, as crude Monte Carlo makes. Subclasses tell of other runs."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot, self.problem, self.entries = snapshot, snapshot.run.problem, snapshot.entries
        self.size, self.target = self.problem.method.replicas, self.problem.kind.target_name

    def words(self, told: range) -> Words:
        """All that is said of the run. `told` are the entries that Step last showed."""
        result = self.snapshot.result
        words = Words(*self.so_far(), self.hint()) if result is None else self._outcome(result)
        if result is not None and "ending_share" in result.measures:
            share = readable(result.measures["ending_share"], 2)
            note = (
                "Every replica has touched the threshold, "
                f"but only the share q = {share} ends above it."
            )
            return words._replace(note=" ".join([note, *result.warnings]), tone="warning")
        if result is not None and result.warnings:
            return words.with_cautions(result)
        return words._replace(note=self.story(told), tone="story") if told else words

    def _outcome(self, result: Result) -> Words:
        work = f"{self.work()}, {readable(result.steps, 2)} steps, seed {result.seed}"
        if result.status != "ok":
            return Words(headline(result), f"after {readable(result.steps)} steps")
        if times := mean_times(result):
            return Words(headline(result), times, f"{_factors(result)} It took {work}.".lstrip())
        return Words(headline(result), work)

    def fate(self, entry: int) -> str:
        score = self.entries["score"][entry]
        if score == math.inf:
            return f"reaches {self.target}"
        return f"gets as high as {_level(score)} before {self.problem.kind.failure}"

    def work(self) -> str:
        """What the finished run was made of."""
        return counted(self.size, "path")

    def so_far(self) -> tuple[str, str]:
        """The main figure of a run that goes on, and a line to go under it."""
        hits = f"{self.snapshot.hits:,} of {counted(len(self.entries), 'path')} in {self.target}"
        return hits, "every path starts afresh from x₀"

    def hint(self) -> str:
        """How to read that figure."""
        return ""

    def story(self, told: range) -> str:
        """What happened in these entries."""
        fate = self.fate(told[0])
        return f"Path {told[0] + 1:,} starts from x₀ and {fate}. It owes nothing to the others."


class LongPathNarrator(Narrator):
    """Tells of a rate that is counted on one long path."""

    def work(self) -> str:
        return "one long path"

    def so_far(self) -> tuple[str, str]:
        time = self.snapshot.run.ends[: len(self.entries), self.problem.dimension].sum()
        detail = f"on one long path, in a time of {readable(time)}"
        return counted(self.snapshot.hits, "transition"), detail

    def story(self, told: range) -> str:
        arrives = "reaches B, so the path starts again at x₀"
        fate = arrives if self.entries["score"][told[0]] == math.inf else "does not reach B"
        return f"Stretch {told[0] + 1:,} of the long path {fate}."


class SplittingNarrator(Narrator):
    """Tells of replicas that are killed and copied, level by level."""

    start = "x₀"

    def work(self) -> str:
        return counted(self.snapshot.iteration, "iteration")

    def so_far(self) -> tuple[str, str]:
        snapshot = self.snapshot
        if snapshot.iteration == 0:
            detail = f"{readable(snapshot.run.steps, 2)} steps computed"
            return f"{len(self.entries):,} of {self.size:,} first paths", detail
        chance = scientific(snapshot.log_weight / math.log(10), 2)
        hits = f"{snapshot.hits:,} of {self.size:,} replicas in {self.target}"
        detail = f"iteration {snapshot.iteration:,}, {hits}"
        return f"Level {snapshot.level:.3g}: chance {chance}".replace("-", "−"), detail

    def hint(self) -> str:
        return OF_LEVELS

    def _first_paths(self, count: int) -> str:
        scores = self.entries["score"]
        worst = _level(min(scores.min(), 1e300))
        best = "the event" if scores.max() == math.inf else _level(scores.max())
        end = self.problem.kind.path_end
        return (
            f"{counted(count, 'replica')} start from {self.start} and run {end}. Each one's score "
            f"is the highest ξ on its path (the dots): here from {worst} to {best}."
        )

    def story(self, told: range) -> str:
        entries, size = self.entries, self.size
        first, count = entries[told[0]], len(told)
        if first["iteration"] == 0:
            return self._first_paths(count)
        killed = entries[first["replaces"]]["replica"] + 1
        parent = entries[first["parent"]]["replica"] + 1
        level, example = _level(first["level"]), f"Replica {killed} is one."
        if issubclass(self.snapshot.algorithm, Fms):
            some = counted(count, "replica")
            opening = f"{some} did not reach level {level}, and are killed. {example}"
        elif count == 1:
            opening = f"Replica {killed} is the lowest, at {level}, and is killed."
        else:
            opening = f"The {count:,} lowest replicas, at or below {level}, are killed. {example}"
        return (
            f"{opening} Replica {parent}, picked at random, is copied up to where it first passed "
            f"that level. The copy goes on, and {self.fate(told[0])}. "
            f"The chance is multiplied by {size - count:,}/{size:,}."
        )


class CyclesNarrator(SplittingNarrator):
    """Tells of splitting for a rate, whose replicas start where a plain path comes out of A."""

    start = "those exits"

    def so_far(self) -> tuple[str, str]:
        if len(self.entries):
            return super().so_far()
        return "Cycles round A", f"{len(self.snapshot.exits):,} of {self.size:,} exits sampled"

    def hint(self) -> str:
        return OF_ATTEMPTS if len(self.entries) else OF_CYCLES


NARRATORS: dict[type, type[Narrator]] = {
    CycleSplitting: CyclesNarrator,
    MultilevelSplitting: SplittingNarrator,
    LongPath: LongPathNarrator,
}


def narrator_for(snapshot: Snapshot) -> Narrator:
    fitting = (one for kind, one in NARRATORS.items() if issubclass(snapshot.algorithm, kind))
    return next(fitting, Narrator)(snapshot)
