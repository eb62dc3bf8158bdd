"""Walk every lane's path to its end, keeping its record points. AMS, fixed levels and crude Monte Carlo do this."""

import math
from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ....engine.chain import Chain, path_chain
from ....engine.kernels import kernel_part
from ....engine.passes import BLOCK
from ....engine.walkers import Walkers, move, place, took_negative_root, was_thrown
from ....problem import Problem, ProblemError
from ....problem.declarations import Dynamics, EventKind
from ...algorithm import Algorithm, require_defined_at_start
from ...lanes import BETWEEN_PATHS, THROWN, UNFINISHED, WALKING, Runs, break_run, fail_run
from .journal import Journal, grown, make_journal, note_end
from .records import PAGE, Records, grow, make_records, next_record

MAX_REPLICAS = 100_000
MAX_RECORD_BYTES = 2 * 10**9
PAGES_A_LANE = BLOCK // PAGE + 2  # the most that starting a path and walking one block can take


class Climb(NamedTuple):
    walkers: Walkers
    runs: Runs
    records: Records
    journal: Journal


class ReplicaAlgorithm(Algorithm):
    family = "replicas"

    @classmethod
    def accepts(cls, kind: EventKind, dynamics: Dynamics) -> bool:
        return kind.has_paths

    @classmethod
    def check(cls, problem: Problem) -> None:
        """These suit a splitting method."""
        replicas = problem.method.replicas
        if problem.method.score is None:
            message = f"{cls.title} needs a score. Give a formula that is larger nearer the event."
            raise ProblemError("method.score", message)
        if not 2 <= replicas <= MAX_REPLICAS:
            message = f"Splitting takes from 2 to {MAX_REPLICAS:,} replicas, not {replicas:,}. For more, add runs."
            raise ProblemError("method.replicas", message)
        require_defined_at_start(problem)

    @classmethod
    def most_lanes(cls, problem: Problem) -> float:
        """Each lane holds its run's replicas, and a timed score makes a record of every step."""
        replicas = problem.method.replicas * ("score" in cls.keys) + 1e-9
        return min(16_001 / replicas, 2e7 / replicas / max(problem.horizon_steps, 1))

    def make_chain(self) -> Chain:
        assert self.problem.formulas.score is not None
        return path_chain(self.problem, self.problem.formulas.score)

    def allocate(self) -> None:
        rows = len(self.chain.start)
        self.climb = Climb(
            self.walkers, self.runs, make_records(rows), make_journal(rows, 4096 * self.watched)
        )

    @abstractmethod
    def walk(self, blocks: int) -> None:
        """Run the kernel, which returns early if it lacks room."""

    def advance(self, blocks: int) -> None:
        records, journal, needed = self.climb.records, self.climb.journal, PAGES_A_LANE * self.width
        if records.free[1] < 4 * needed:
            if records.points.nbytes > MAX_RECORD_BYTES:
                other = (
                    "a coarser score" if self.problem.model.dynamics == "jump" else "a larger dt"
                )
                message = f"The paths need over {MAX_RECORD_BYTES / 1e9:g} GB. Use fewer replicas, or {other}."
                raise ProblemError("method.replicas", message)
            grow(records, 8 * needed)
        if 0 < len(journal.entries) <= self.lanes[0]["paths"]:
            self.climb = self.climb._replace(journal=grown(journal))
        self.walk(blocks)


@kernel_part
def has_room(climb: Climb) -> bool:
    """Kernels allocate nothing: when this is false they return, and `ReplicaAlgorithm` makes room."""
    lanes, entries = climb.runs.lanes, climb.journal.entries
    return (
        climb.records.free[1] >= PAGES_A_LANE * len(lanes)
        and not 0 < len(entries) <= lanes[0].paths
    )


@kernel_part
def start_path(climb: Climb, index: int, state: np.ndarray, height: float) -> None:
    lane = climb.runs.lanes[index]
    place(climb.walkers, index, state, BLOCK)
    lane.doing, lane.best, lane.age, lane.stop = WALKING, height, 0, BLOCK


@kernel_part
def end_path(climb: Climb, lane: Any) -> None:
    note_end(climb.journal, climb.walkers, lane)
    lane.doing = BETWEEN_PATHS
    lane.paths += 1
    lane.hits += lane.best == math.inf


@kernel_part
def _scan(climb: Climb, index: int) -> int:
    """Keep the block's records. Returns the step at which the path stops, or 0."""
    walkers, lane = climb.walkers, climb.runs.lanes[index]
    best, rows, stop = lane.best, len(walkers.start), 0
    for step in range(1, BLOCK + 1):
        height = walkers.heights[step - 1, index]
        if height > best:
            best = height
            if lane.page >= 0:
                record = climb.records.points[next_record(climb.records, lane)]
                for row in range(rows):
                    record[row] = walkers.trace[row, step, index]
                record[rows] = height
        if not abs(height) < math.inf:
            stop = step
            break
    lane.best = best
    return stop


@kernel_part
def walk_block(climb: Climb) -> bool:
    """One block of steps. Returns whether any lane had a path to walk."""
    walkers, runs = climb.walkers, climb.runs
    move(walkers)
    busy = False
    for index in range(len(runs.lanes)):
        lane = runs.lanes[index]
        if lane.doing != WALKING:
            continue
        busy = True
        stop = _scan(climb, index) if walkers.tops[index] > lane.best else 0
        taken = stop if stop else BLOCK
        lane.steps += taken
        lane.age += taken
        if lane.steps > runs.max_steps or lane.age > runs.max_age:
            excess = max(lane.steps - runs.max_steps, lane.age - runs.max_age)
            lane.steps -= excess
            fail_run(walkers, runs, index, UNFINISHED, taken - excess)
        elif stop and math.isnan(walkers.heights[stop - 1, index]):
            break_run(walkers, runs, index, stop)
        elif stop and was_thrown(walkers, index, stop):
            fail_run(walkers, runs, index, THROWN, stop - 1)
        elif stop:
            lane.stop = stop
            lane.negative_root |= took_negative_root(walkers, index, stop)
            end_path(climb, lane)
    return busy
