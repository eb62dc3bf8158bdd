"""How many particles are alive at each time.

A lane follows one particle at a time, so the population is counted on the side: each slot of time
holds its births less its deaths.
"""

import math

import numpy as np

from ....engine.kernels import kernel_part, kernel_routine, natural
from ...lanes import Lane

MAX_POPULATION = 1_000_000
SLOTS = 8192


@kernel_part
def slot_at(census: np.ndarray, lane: Lane, time: float) -> int:
    place = time * lane.slots_per_time
    if not place < SLOTS - 2:
        place = _make_room(census, lane, time)
    slot = natural(int(place))
    lane.last_slot = max(lane.last_slot, slot)
    return slot


@kernel_routine
def _make_room(census: np.ndarray, lane: Lane, time: float) -> float:
    """When a run outlasts the slots, they are merged in pairs. Returns the time's new place."""
    while min(time, 1e300) * lane.slots_per_time >= SLOTS - 1 and time < math.inf:
        for slot in range(SLOTS):
            census[slot] = census[2 * slot] + census[2 * slot + 1] if 2 * slot < SLOTS else 0
        lane.slots_per_time /= 2
    return min(time * lane.slots_per_time, SLOTS - 2)


@kernel_routine
def largest_population(census: np.ndarray, last_slot: int) -> int:
    alive = most = 1
    for slot in range(last_slot + 1):
        alive += census[slot]
        most = max(most, alive)
    return most
