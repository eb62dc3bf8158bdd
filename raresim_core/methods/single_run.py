"""One run by itself, which keeps its history."""

import math
import time
from functools import partial

from ..engine.chain import Chain
from ..engine.guard import Guard
from ..problem import Problem
from .algorithm import Algorithm, make_queue
from .failures import explain
from .lanes import BROKEN, LOST
from .outcome import Outcome

# Pilots have seeds of their own, from this one up, so they choose alike in every study.
PILOT_SEED = 2**62


class SingleRun:
    """Run `index` of a seed, exactly as it is in an ensemble. The problem must be prepared.

    One thread may advance it while others read what it has done.
    """

    def __init__(
        self,
        algorithm: type[Algorithm],
        problem: Problem,
        seed: int,
        index: int = 0,
        chain: Chain | None = None,
    ) -> None:
        self.problem, self.seed, self.index = problem, seed, index
        self._batch = algorithm(problem, make_queue(seed, index, 1), watched=True, chain=chain)
        self._guard = Guard(problem)
        self.chain: Chain = self._batch.chain
        self.seconds, self.steps = 0.0, 0
        self.outcome: Outcome | None = None

    def advance(self, blocks: int = 5000) -> None:
        """Do a bounded amount of work. `outcome` is set when the run is over."""
        batch, began = self._batch, time.perf_counter()
        fault = self._guard.run(partial(batch.advance, blocks))
        self.seconds += time.perf_counter() - began
        self.steps = int(batch.lanes[0]["steps"])
        self._publish()
        if not batch.done:
            return
        rows, stops = batch.runs.rows, batch.stops()
        if fault and rows[0]["ending"] in (BROKEN, LOST):
            raise self._guard.error_for(fault)
        failure = explain(type(batch), self.problem, stops[0]) if stops else None
        self.outcome = Outcome(self.problem, rows, failure)

    def run_until(self, steps: float = math.inf, blocks: int = 5000) -> Outcome | None:
        """Advance by so many blocks at a time, to its end or past so many steps."""
        while self.outcome is None and self.steps < steps:
            self.advance(blocks)
        return self.outcome

    def _publish(self) -> None:
        """Let other threads see what a subclass keeps of the work so far."""
