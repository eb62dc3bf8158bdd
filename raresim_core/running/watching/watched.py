"""One run with its whole history, and its `Result`."""

from ...engine.chain import Chain
from ...methods import algorithm_for
from ...methods.replicas.machinery.journaled import JournaledRun
from ...methods.single_run import SingleRun
from ...problem import Problem
from ..choice import Choice
from ..result import Result


class Watched(SingleRun):
    """Run `index` of a seed, by the problem's own algorithm. The problem must be `prepared`."""

    choice: Choice | None = None  # of its score, if pilot runs made one

    def __init__(
        self, problem: Problem, seed: int, index: int = 0, chain: Chain | None = None
    ) -> None:
        super().__init__(algorithm_for(problem), problem, seed, index, chain)
        self.result: Result | None = None

    def advance(self, blocks: int = 5000) -> None:
        """Do a bounded amount of work. `result` is set when the run is over."""
        super().advance(blocks)
        if self.outcome is not None:
            rows, failure = self.outcome.rows, self.outcome.failure
            self.result = Result(
                self.problem, self.seed, 1, rows, self.seconds, failure, choice=self.choice
            )

    def finish(self) -> Result:
        while self.result is None:
            self.advance()
        return self.result


class WatchedRun(Watched, JournaledRun):
    """A watched run of replicas: who was copied from whom, and every path."""
