"""What can be worked out about a problem and its score from equations, without a run."""

from .coefficients import too_steep
from .computed_scores import with_score
from .equilibrium import NODES, exact_average, log_density, log_partition
from .loss.conditions import Conditions
from .loss.curve import shared_loss
from .requirements import can_be_listed

__all__ = [
    "NODES",
    "Conditions",
    "can_be_listed",
    "exact_average",
    "log_density",
    "log_partition",
    "shared_loss",
    "too_steep",
    "with_score",
]
