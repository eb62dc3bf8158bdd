"""Show a run at a human pace. The run itself is computed ahead, as fast as it goes."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from raresim_core import Result
from raresim_core.methods import algorithm_of
from raresim_core.methods.algorithm import Algorithm
from raresim_core.running.watching import genealogy
from raresim_core.running.watching.watched import WatchedRun

RUN_SECONDS = 15  # at speed 1


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A run when it had walked the paths in `entries`."""

    run: WatchedRun
    entries: np.ndarray

    @cached_property
    def algorithm(self) -> type[Algorithm]:
        return algorithm_of(self.run.problem)

    @cached_property
    def alive(self) -> np.ndarray:
        return genealogy.living(self.entries)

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
        """Only once all of the run has been shown."""
        result = self.run.result
        return result if result is not None and len(self.entries) == len(self.run.entries) else None

    def tree(self) -> genealogy.Tree:
        return genealogy.lay_out(self.entries, self.alive)


class Playback:
    def __init__(self, run: WatchedRun) -> None:
        self.run, self.position = run, 0.0

    def warm_up(self) -> None:
        """Compile what drawing needs, so that the page itself never waits for that."""
        self.snapshot().tree()
        self.run.warm_up()

    @property
    def at_end(self) -> bool:
        return self.run.result is not None and self.position >= len(self.run.entries)

    def snapshot(self) -> Snapshot:
        return Snapshot(self.run, self.run.entries[: int(self.position)])

    def advance(self, seconds: float, speed: float) -> None:
        known = len(self.run.entries)
        self.position = min(self.position + seconds * speed * max(known, 1) / RUN_SECONDS, known)

    def reset(self) -> None:
        self.position = 0

    def step(self) -> range:
        """Go to the end of the next iteration, or else of the next path. Returns its entries."""
        entries, first = self.run.entries, int(self.position)
        if first >= len(entries):
            return range(0)
        iterations = entries["iteration"]
        if not algorithm_of(self.run.problem).has_levels:
            self.position = first + 1
        else:
            first = int(np.searchsorted(iterations, iterations[first]))
            self.position = int(np.searchsorted(iterations, iterations[first], "right"))
        return range(first, int(self.position))


class Timeline:
    """For a run that is shown against its own time. `stops` are where Step halts, up to the end."""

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

    def step(self) -> range:
        stop = min(int(np.searchsorted(self.stops, self.position, "right")), len(self.stops) - 1)
        self.position = float(self.stops[stop])
        return range(stop, stop + 1)
