"""The replicas of a splitting run: who is lowest, who is killed, and who is copied.

A lane's replicas are ranked in one array. The survivors come first, as a heap with the lowest score on
top, and the killed come after them. A copy joins the heap only when its whole iteration is done, so it is
never a parent in that iteration.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ....engine.kernels import kernel_part
from ....engine.streams import uniform
from ....engine.walkers import height_at
from ...lanes import FINISHED, close_run
from .base import Climb, end_path, start_path
from .journal import note_start
from .records import first_above, next_record, release_page, take_page

REPLICA = np.dtype([("page", "i4"), ("ancestor", "i4"), ("entry", "i4"), ("heirs", "i4")])


class Population(NamedTuple):
    replicas: np.ndarray  # [lane, replica]
    ranking: np.ndarray  # [lane, place]: a replica
    scores: np.ndarray  # [lane, place]: its score


def make_population(width: int, size: int) -> Population:
    replicas = np.zeros((width, size), REPLICA)
    replicas["page"] = -1
    return Population(replicas, np.zeros((width, size), np.int32), np.zeros((width, size)))


@kernel_part
def kill_lowest(population: Population, lane: Any, index: int) -> float:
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
def admit_copies(population: Population, lane: Any, index: int) -> None:
    ranking, scores = population.ranking[index], population.scores[index]
    for place in range(lane.survivors, len(ranking)):
        replica, score = ranking[place], scores[place]
        while place and scores[(place - 1) >> 1] > score:
            above = (place - 1) >> 1
            ranking[place], scores[place], place = ranking[above], scores[above], above
        ranking[place], scores[place] = replica, score
    lane.survivors = len(ranking)


@kernel_part
def refill(climb: Climb, population: Population, index: int) -> bool:
    """Take in the path that has ended, and start the next. Returns False when the iteration needs no more."""
    walkers, records, lane = climb.walkers, climb.records, climb.runs.lanes[index]
    replicas, ranking = population.replicas[index], population.ranking[index]
    if lane.cursor > lane.survivors:
        population.scores[index, lane.cursor - 1] = lane.best
    if lane.cursor == len(ranking):
        admit_copies(population, lane, index)
        return False
    if lane.survivors == 0:
        ranking[lane.cursor] = lane.cursor
    lane.replica = ranking[lane.cursor]
    replica = replicas[lane.replica]
    while replica.page >= 0:
        replica.page = release_page(records, replica.page)
    replica.page = take_page(records)
    lane.page, lane.filled = replica.page, 0
    record, rows = records.points[next_record(records, lane)], len(walkers.start)
    if lane.survivors == 0:
        for row in range(rows):
            record[row] = walkers.start[row]
        record[rows] = height_at(walkers, walkers.start)
        replica.ancestor, replica.entry, parent_entry = lane.cursor, -1, -1
    else:
        parent = replicas[ranking[int(uniform(walkers.streams, index) * lane.survivors)]]
        branching = records.points[first_above(records, parent, lane.level)]
        for row in range(rows + 1):
            record[row] = branching[row]
        replica.ancestor, parent_entry = parent.ancestor, parent.entry
    start_path(climb, index, record, record[rows])
    note_start(climb.journal, walkers, lane, parent_entry, replica.entry, replica.ancestor)
    replica.entry = lane.paths
    lane.cursor += 1
    if lane.best == math.inf:
        end_path(climb, lane)
    return True


@kernel_part
def select(climb: Climb, population: Population, index: int, level: float) -> None:
    """Kill every replica at or below the level. An infinite level ends the run, and so does extinction."""
    lane, size = climb.runs.lanes[index], population.scores.shape[1]
    while level < math.inf and lane.survivors and population.scores[index, 0] <= level:
        kill_lowest(population, lane, index)
    if level == math.inf or lane.survivors == 0:
        finish(climb, population, index, True)
        return
    killed = size - lane.survivors
    lane.level, lane.cursor = level, lane.survivors
    lane.iterations += 1
    lane.log_weight += math.log(lane.survivors / size)
    lane.log_pairs -= math.log(1 - killed / size / size)


@kernel_part
def finish(climb: Climb, population: Population, index: int, zero_is_extinct: bool) -> None:
    """The estimate, and its variance from the share of pairs in B that have different ancestors."""
    lane, replicas = climb.runs.lanes[index], population.replicas[index]
    size, hits, families, squares = len(replicas), 0, 0, 0
    for place in range(size):
        replicas[place].heirs = 0
    for place in range(size):
        if population.scores[index, place] == math.inf:
            ancestor = replicas[replicas[population.ranking[index, place]].ancestor]
            hits, families, squares = (
                hits + 1,
                families + (ancestor.heirs == 0),
                squares + 2 * ancestor.heirs + 1,
            )
            ancestor.heirs += 1
    row = close_run(
        climb.runs, lane, FINISHED, lane.log_weight + math.log(hits / size) if hits else -math.inf
    )
    row.extinct, row.ancestors, row.log_weight = (
        hits == 0 and zero_is_extinct,
        families,
        lane.log_weight,
    )
    if hits:
        row.relative_variance = 1 - math.exp(lane.log_pairs) * size / (size - 1) * (
            1 - squares / hits / hits
        )
