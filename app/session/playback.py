"""Show a run at a human pace. The run itself is computed ahead, as fast as it goes."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from raresim_core import Result
from raresim_core.methods import Algorithm, CycleSplitting, MultilevelSplitting, algorithm_of
from raresim_core.running import ReplicaRecording, Tree, lay_out, living

RUN_SECONDS, CYCLE_SECONDS = 15, 3  # at speed 1


def has_cycles(run: ReplicaRecording) -> bool:
    """Whether its replicas start from the exits of a plain path round A, and not from x0."""
    return issubclass(algorithm_of(run.problem), CycleSplitting)


def first_level(run: ReplicaRecording) -> float:
    """The level that every replica has passed from its start."""
    scores = run.entries["score"][: run.problem.method.replicas if has_cycles(run) else 0]
    scores = scores[np.abs(scores) < 1e30]
    return float(scores.min()) if len(scores) else run.first_level


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A run when it had walked the paths in `entries`."""

    run: ReplicaRecording
    entries: np.ndarray
    cycled: float = 1.0  # the share of the stage of cycles that has been shown, if it has one

    @cached_property
    def algorithm(self) -> type[Algorithm]:
        return algorithm_of(self.run.problem)

    @cached_property
    def alive(self) -> np.ndarray:
        return living(self.entries)

    @property
    def exits(self) -> np.ndarray:
        """The points at which the first replicas start, as many as the cycles have given."""
        count = self.run.problem.method.replicas if has_cycles(self.run) else 0
        return self.run.starts[: int(self.cycled * count)] if count else np.empty((0, 0))

    @property
    def iteration(self) -> int:
        return int(self.entries[-1]["iteration"]) if len(self.entries) else 0

    @property
    def level(self) -> float:
        """−∞ before the first iteration."""
        return float(self.entries[-1]["level"]) if len(self.entries) else -math.inf

    @property
    def log_weight(self) -> float:
        return float(self.entries[-1]["log_weight"]) if len(self.entries) else 0.0

    @property
    def hits(self) -> int:
        return int(np.count_nonzero(self.entries["score"][self.alive] == math.inf))

    @property
    def ancestors(self) -> int:
        return len(np.unique(self.entries["ancestor"][self.alive]))

    @property
    def result(self) -> Result | None:
        """The run's result, once all of the run has been shown."""
        result = self.run.result
        return result if result is not None and len(self.entries) == len(self.run.entries) else None

    def tree(self) -> Tree:
        return lay_out(self.entries, self.alive)


class Playback:
    position: float  # in entries
    cycled: float  # see `Snapshot`

    def __init__(self, run: ReplicaRecording) -> None:
        self.run = run
        self.reset()

    def warm_up(self) -> None:
        """Compile what drawing needs, so that the page itself never waits for that."""
        self.snapshot().tree()
        self.run.warm_up()

    @property
    def at_end(self) -> bool:
        return self.run.result is not None and self.position >= len(self.run.entries)

    def snapshot(self) -> Snapshot:
        return Snapshot(self.run, self.run.entries[: int(self.position)], self.cycled)

    def advance(self, seconds: float, speed: float) -> None:
        known = len(self.run.entries)
        if self.cycled < 1:
            if known or self.run.result is not None:  # or else the cycles are still being counted
                self.cycled = min(self.cycled + seconds * speed / CYCLE_SECONDS, 1)
            return
        self.position = min(self.position + seconds * speed * max(known, 1) / RUN_SECONDS, known)

    def reset(self) -> None:
        self.position, self.cycled = 0.0, 0.0 if has_cycles(self.run) else 1.0

    def finish(self) -> None:
        self.position, self.cycled = len(self.run.entries), 1.0

    def step(self) -> range:
        """Go to the end of the next iteration, or else of the next path. Returns its entries."""
        entries, first = self.run.entries, int(self.position)
        is_cycling, self.cycled = self.cycled < 1, 1.0
        if is_cycling or first >= len(entries):
            return range(0)
        iterations = entries["iteration"]
        if not issubclass(algorithm_of(self.run.problem), MultilevelSplitting):
            self.position = first + 1
        else:
            first = int(np.searchsorted(iterations, iterations[first]))
            self.position = int(np.searchsorted(iterations, iterations[first], "right"))
        return range(first, int(self.position))


class Timeline:
    """Plays a run against its own time.

    For a run that is shown against its own time. `stops` are where Step halts, up to the end.
    """

    def __init__(self, stops: np.ndarray) -> None:
        self.stops, self.position = stops, 0.0

    @property
    def at_end(self) -> bool:
        return bool(self.position >= self.stops[-1])

    def advance(self, seconds: float, speed: float) -> None:
        self.position = min(
            self.position + seconds * speed * self.stops[-1] / RUN_SECONDS, float(self.stops[-1])
        )

    def reset(self) -> None:
        self.position = 0

    def finish(self) -> None:
        self.position = float(self.stops[-1])

    def step(self) -> range:
        stop = min(int(np.searchsorted(self.stops, self.position, "right")), len(self.stops) - 1)
        self.position = float(self.stops[stop])
        return range(stop, stop + 1)
