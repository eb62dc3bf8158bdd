"""A watched run of a weighted ensemble, or of cloning."""

from ...methods.populations.machinery.base import RecordedRun
from .watched import Watched


class WatchedPopulation(Watched, RecordedRun):
    """Its `history` has the walkers at the end of each interval."""
