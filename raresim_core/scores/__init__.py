"""Judge a score, predict what it will cost, and improve it."""

from .assessment import GOOD
from .choosing import needs_pilots, with_chosen_score
from .diagnosis import diagnose
from .improvement import STILL_POOR, best_so_far, can_tune, improve_by_learning, tuned_if_able
from .judging import reports
from .learning.effort import Effort, Stage
from .learning.starts import with_first_score
from .prediction import QUICK_NODES
from .replays import watch
from .suiting import STEEP, has_committor, suited_score

__all__ = [
    "GOOD",
    "QUICK_NODES",
    "STEEP",
    "STILL_POOR",
    "Effort",
    "Stage",
    "best_so_far",
    "can_tune",
    "diagnose",
    "has_committor",
    "improve_by_learning",
    "needs_pilots",
    "reports",
    "suited_score",
    "tuned_if_able",
    "watch",
    "with_chosen_score",
    "with_first_score",
]
