"""How a run of each family of algorithms is watched."""

from .particles import WatchedParticles
from .populations import WatchedPopulation
from .samples import WatchedSampler
from .watched import Watched, WatchedRun

WATCHED: dict[str, type[Watched]] = {
    "replicas": WatchedRun,
    "particles": WatchedParticles,
    "equilibrium": WatchedSampler,
    "bins": WatchedPopulation,
    "clones": WatchedPopulation,
}
