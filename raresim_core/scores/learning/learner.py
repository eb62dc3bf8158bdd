"""Learn the committor in rounds: fit ln q to all the pilots so far, and run more with that score.

Each round's pilots are also a test of the last fit, on runs that it has not seen.
"""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from ...engine.streams import MAX_SEED
from ...problem import Problem
from ...problem.callbacks import Callback
from ..routes import RARE, Survey, judging_survey
from .effort import Effort, Meter
from .pilots import REPLICAS, Pilots, run_pilots
from .regression import Regression
from .starts import FEWEST_RUNS, SHARE, first_pilots
from .trials import Trial

PILOT_STREAM = 0x70696C6F74  # sets the pilots' seeds apart from the study's

# The rounds. Reasoned, not calibrated; tests/benchmarks/learning.py measures what they lead to.
RUNS, QUICK_RUNS = 48, 24  # in a round
MOST_ROUNDS = 5
MOST_COSTLY_ROUNDS = 2  # with a simulator
SWEEPS, QUICK_SWEEPS = 3, 1  # of a fit
# A variance, over the ideal −ln p, that is good enough; and one that will do if it falls no more.
GOOD_ENOUGH, WILL_DO = 2.3, 4.0
REPLICAS_A_RARITY = 4  # with fewer for each unit of −ln p, even a perfect score collapses


def pilot_seeds(seed: int) -> Iterator[int]:
    for index in count():
        [word] = np.random.SeedSequence([PILOT_STREAM, seed, index]).generate_state(1, np.uint64)
        yield int(word) & MAX_SEED


class Learner:
    """Learns the committor of one problem. Making it runs the first pilots, and `learn` the rest.

    Args:
        first: The problem, with the score to begin with.
        seed: All the pilots follow from it.
        effort: Its budget is for all that is charged to `meter`.
        quick: Half the runs, one first score, and two rounds.
    """

    def __init__(self, first: Problem, seed: int, effort: Effort, quick: bool = False) -> None:
        self.first, self.quick = first, quick
        self.seeds, self.meter = pilot_seeds(seed), Meter(effort)
        self.runs = QUICK_RUNS if quick else RUNS
        self.meter.begin("Running pilots with the first score", 0.0)
        self.firsts = first_pilots(first, self.seeds, self.runs, self.meter, not quick)
        self.rounds: list[Pilots] = []
        self.learned: Problem | None = None  # with the last fit as its score
        self._survey = Survey(first)
        if not quick and self.best.arrivals and self.best.rarity > RARE:
            # A fit knows nothing of a route that no pilot has taken.
            self._survey, work = judging_survey(first, effort), SHARE * effort.budget
            for guide in self._survey.guides:
                self.firsts.append(run_pilots(guide, next(self.seeds), self.runs, work, self.meter))

    def misses_a_route(self, trial: Trial) -> bool:
        """Whether its estimate lacks a route that the first score is known to miss."""
        return trial.arrivals > 0 and self._survey.refutes(trial.log_estimate)

    @property
    def best(self) -> Trial:
        """The pilots whose variance was least."""
        trials = (pilots.trial for pilots in (*self.firsts, *self.rounds))
        return min(trials, key=lambda trial: (trial.variance, -trial.arrivals))

    @property
    def replicas(self) -> int:
        """How many replicas further pilots need."""
        rarity = self.best.rarity if self.best.arrivals else 0
        return max(REPLICAS, min(math.ceil(REPLICAS_A_RARITY * rarity), 20 * REPLICAS))

    def learn(self) -> Problem | None:
        """The problem with its learned score. None if no pilot took a step to the event."""
        if not any(pilots.has_heirs for pilots in self.firsts):
            return None
        regression = Regression(self.first, self._hints(), next(self.seeds), self.meter)
        replicas = max(self.replicas, self.best.problem.method.replicas // 4)
        self._fit(regression)
        while self.learned is not None and self._wants_another_round():
            number = len(self.rounds) + 1
            self.meter.begin(f"Running pilots with learned score {number}", 1 - 0.7**number)
            runs = max(self.runs * REPLICAS // replicas, 2 * FEWEST_RUNS)
            work = min(SHARE * self.meter.effort.budget, self.meter.left / 2)
            pilots = run_pilots(self.learned, next(self.seeds), runs, work, self.meter, replicas)
            self.rounds.append(pilots)
            if not pilots.has_heirs:
                break
            self._fit(regression)
        self.learned = regression.pruned()
        return self.learned

    def _hints(self) -> list[str]:
        """Further inputs of the fit: the first score, so that it need not be learned again."""
        score = self.first.method.score
        is_typed = score is not None and not isinstance(score, Callback)
        return [str(score)] if is_typed and self.first.score_name is None else []

    def _fit(self, regression: Regression) -> None:
        number = len(self.rounds) + 1
        self.meter.begin(f"Fitting score {number}", 1 - 0.85 * 0.7 ** (number - 1))
        batches = [*self.firsts, *self.rounds]
        sound = [one for one in batches if one.has_heirs and not self.misses_a_route(one.trial)]
        batches = sound if self._survey.guides and sound else batches
        self.learned = regression.fit(batches, QUICK_SWEEPS if self.quick else SWEEPS)
        variance = (self.rounds or self.firsts[:1])[-1].trial.variance
        self.meter.stage = self.meter.stage._replace(
            round=number, problem=self.learned, variance=variance if variance < math.inf else None
        )
        self.meter.report()

    def _wants_another_round(self) -> bool:
        if not self.rounds:
            return True
        is_spent = self.meter.left < SHARE * self.meter.effort.budget
        most = MOST_COSTLY_ROUNDS if self.first.dynamics.is_in_python else MOST_ROUNDS
        if self.quick or is_spent or len(self.rounds) == most:
            return False
        *earlier, last = (pilots.trial for pilots in self.rounds)
        if last.is_near_ideal(GOOD_ENOUGH):
            return False
        has_stalled = bool(earlier) and last.variance > 0.8 * earlier[-1].variance
        return not (has_stalled and last.is_near_ideal(WILL_DO))
