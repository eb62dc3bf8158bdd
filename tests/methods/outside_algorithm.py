"""An algorithm from outside the package. `ALGORITHMS.add(ShareSplitting)` makes it known."""

import math

from raresim_core.engine.kernels import kernel
from raresim_core.methods.lanes import NO_LANE
from raresim_core.methods.replicas.base import MultilevelSplitting
from raresim_core.methods.replicas.population import (
    copy_survivors,
    finish,
    kill_k_lowest,
    kill_up_to,
    next_complete_lane,
)
from raresim_core.problem import values
from raresim_core.problem.keys import Key

SHARE = Key("method", "kill_share", values.share, "Share killed", "At each level.", 0.5)


class ShareSplitting(MultilevelSplitting):
    """Each level kills a share of the replicas: by default, those up to the median."""

    name = "share-splitting"
    title = "Splitting by shares"
    keys = ("score", "replicas", "kill_share")
    new_keys = (SHARE,)

    def run_kernel(self):
        _split(self.walk, self.population, self.problem.method[SHARE])


@kernel
def _split(walk, population, share):
    replicas, index = population.scores.shape[1], NO_LANE
    while True:
        index = next_complete_lane(walk, population, index)
        if index == NO_LANE:
            return
        lane = walk.runs.lanes[index]
        level = kill_k_lowest(population, lane, index, max(int(share * replicas), 1))
        if level == math.inf or kill_up_to(population, lane, index, level) == 0:
            finish(walk, population, index, zero_is_extinct=True)
        else:
            lane.log_weight += math.log(lane.survivors / replicas)
            copy_survivors(population, lane, level)
