"""The replicas of a splitting run: who is lowest, who is killed, and who is copied.

A lane's replicas are ranked in one array. The survivors come first, as a heap with the lowest
score on top, and the killed come after them. A copy joins the heap only when its whole iteration
is done, so it is never a parent in that iteration.
"""

import math
from typing import NamedTuple

import numpy as np

from ...engine.kernels import kernel_part
from ...engine.streams import uniform
from ...engine.walkers import height_at
from ..lanes import FINISHED, NO_LANE, UNFINISHED, Lane, close_run, fail_run
from ..rates.cycles import note_attempt, tell_rate
from .journal import note_start
from .walking import (
    Walk,
    counts_cycles,
    end_path,
    first_above,
    next_idle_lane,
    next_record,
    release_page,
    start_path,
    take_page,
)

REPLICA = np.dtype(
    [
        ("page", "i4"),  # the first of its records
        ("ancestor", "i4"),  # the first replica that it descends from
        ("entry", "i4"),  # in the journal
        ("heirs", "i4"),  # at the end: the descendants in B of the first replica of this number
    ]
)


class Population(NamedTuple):
    replicas: np.ndarray  # [lane, replica]
    ranking: np.ndarray  # [lane, place]: a replica
    scores: np.ndarray  # [lane, place]: its score


def make_population(width: int, size: int) -> Population:
    replicas = np.zeros((width, size), REPLICA)
    replicas["page"] = -1
    return Population(replicas, np.zeros((width, size), np.int32), np.zeros((width, size)))


@kernel_part
def next_complete_lane(walk: Walk, population: Population, last: int) -> int:
    """Walk until all N replicas of some lane have ended. Otherwise as `next_idle_lane`."""
    index = last
    while True:
        index = next_idle_lane(walk, index)
        if index == NO_LANE:
            return index
        lane = walk.runs.lanes[index]
        if lane.paths == 0:
            walk.budget[0] -= 1  # a run of no steps takes time too
        if lane.cursor > lane.survivors:
            population.scores[index, lane.cursor - 1] = lane.best
            if counts_cycles(walk) and not note_attempt(
                walk.walkers, walk.cycles, index, lane.replica, lane.stop
            ):
                fail_run(walk.walkers, walk.runs, index, UNFINISHED, lane.stop)
                continue
        if lane.cursor == population.scores.shape[1]:
            admit_copies(population, lane, index)
            return index
        _start_replica(walk, population, index)


@kernel_part
def kill_k_lowest(population: Population, lane: Lane, index: int, k: int) -> float:
    """Kill the k lowest replicas, and return the highest of their scores."""
    level = -math.inf
    for _ in range(k):
        level = kill_lowest(population, lane, index)
    return level


@kernel_part
def kill_up_to(population: Population, lane: Lane, index: int, level: float) -> int:
    """Kill every replica at or below the level. Returns how many survive."""
    while lane.survivors and population.scores[index, 0] <= level:
        kill_lowest(population, lane, index)
    return lane.survivors


@kernel_part
def copy_survivors(population: Population, lane: Lane, level: float) -> None:
    """Begin an iteration: each killed replica will branch from a survivor, just above the level.

    No level may be lower than the last.
    """
    size = population.scores.shape[1]
    killed = size - lane.survivors
    lane.level, lane.cursor = level, lane.survivors
    lane.iterations += 1
    lane.log_pairs -= math.log(1 - killed / size / size)


@kernel_part
def kill_lowest(population: Population, lane: Lane, index: int) -> float:
    """Move the lowest survivor to the killed, and return its score."""
    ranking, scores = population.ranking[index], population.scores[index]
    lane.survivors -= 1
    size, place = lane.survivors, 0
    lowest, replica, score = scores[0], ranking[size], scores[size]
    ranking[size], scores[size] = ranking[0], lowest
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += (child + 1 < size) & (scores[child + 1] < scores[child])
        if scores[child] >= score:
            break
        ranking[place], scores[place], place = ranking[child], scores[child], child
    ranking[place], scores[place] = replica, score
    return lowest


@kernel_part
def admit_copies(population: Population, lane: Lane, index: int) -> None:
    """Put the replicas that come after the survivors into their heap."""
    ranking, scores = population.ranking[index], population.scores[index]
    for place in range(lane.survivors, len(ranking)):
        replica, score = ranking[place], scores[place]
        while place and scores[(place - 1) >> 1] > score:
            above = (place - 1) >> 1
            ranking[place], scores[place], place = ranking[above], scores[above], above
        ranking[place], scores[place] = replica, score
    lane.survivors = len(ranking)


@kernel_part
def _start_replica(walk: Walk, population: Population, index: int) -> None:
    """The next place in the ranking gets a path: a new one at first, and later a survivor's."""
    walkers, records, lane = walk.walkers, walk.records, walk.runs.lanes[index]
    replicas, ranking = population.replicas[index], population.ranking[index]
    is_first, rows = lane.survivors == 0, len(walkers.start)
    if is_first:
        ranking[lane.cursor] = lane.cursor
    lane.replica = ranking[lane.cursor]
    replica = replicas[lane.replica]

    while replica.page >= 0:
        replica.page = release_page(records, replica.page)
    replica.page = take_page(records)
    lane.page, lane.filled = replica.page, 0
    record = records.points[next_record(records, lane)]

    if is_first:
        start = walk.cycles.exits[index, lane.cursor] if counts_cycles(walk) else walkers.start
        for row in range(rows):
            record[row] = start[row]
        record[rows] = height_at(walkers, start)
        replica.ancestor, replica.entry, parent_entry = lane.cursor, -1, -1
    else:
        parent = replicas[ranking[int(uniform(walkers.streams, index) * lane.survivors)]]
        branching = records.points[first_above(records, parent, lane.level)]
        for row in range(rows + 1):
            record[row] = branching[row]
        replica.ancestor, parent_entry = parent.ancestor, parent.entry
        if counts_cycles(walk):  # the killed path counts with 1/N of the weight that the run had
            _weigh_overtime(walk, index, lane.replica, lane.survivors)

    start_path(walk, index, record, record[rows])
    note_start(walk.journal, walkers, lane, parent_entry, replica.entry, replica.ancestor)
    replica.entry = lane.paths
    lane.cursor += 1
    if lane.best == math.inf:
        end_path(walk, lane)


@kernel_part
def _weigh_overtime(walk: Walk, index: int, replica: int, among: int) -> None:
    overtime = walk.cycles.overtimes[index, replica]
    if overtime:
        weight = math.exp(walk.runs.lanes[index].log_weight) / among
        walk.cycles.tallies[index].overtime += weight * overtime


@kernel_part
def finish(walk: Walk, population: Population, index: int, zero_is_extinct: bool) -> None:
    """End the run. Its estimate is its weight times the share of the replicas in B.

    Its variance comes from the share of the pairs in B that have different ancestors.
    """
    lane, replicas = walk.runs.lanes[index], population.replicas[index]
    size = len(replicas)
    hits = ancestors = related_pairs = 0
    for place in range(size):
        replicas[place].heirs = 0
    for place in range(size):
        if population.scores[index, place] == math.inf:
            ancestor = replicas[replicas[population.ranking[index, place]].ancestor]
            hits += 1
            ancestors += ancestor.heirs == 0
            related_pairs += 2 * ancestor.heirs + 1
            ancestor.heirs += 1

    log_estimate = lane.log_weight + math.log(hits / size) if hits else -math.inf
    row = close_run(walk.runs, lane, FINISHED, log_estimate)
    row.extinct = hits == 0 and zero_is_extinct
    row.ancestors, row.log_weight = ancestors, lane.log_weight
    if hits:
        unrelated = 1 - related_pairs / hits / hits
        row.relative_variance = 1 - math.exp(lane.log_pairs) * size / (size - 1) * unrelated
    if counts_cycles(walk):
        row.duration = 0.0
        for place in range(size):
            replica = population.ranking[index, place]
            _weigh_overtime(walk, index, replica, size)
            if population.scores[index, place] == math.inf:
                row.duration += walk.cycles.legs[index, replica] / hits
        tell_rate(walk.cycles, index, row)
