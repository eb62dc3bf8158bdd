"""Where the weight of a weighted ensemble is, and how it flows into the event."""

import math
from functools import cached_property

import numpy as np

from raresim_core import Problem
from raresim_core.methods import RateAlgorithm, algorithm_of
from raresim_core.methods.populations.history import Generation
from raresim_core.methods.populations.weighted_ensemble import edges_of
from raresim_core.methods.rates.recycling import window_of

from ..chart import LN10, Chart, Scale, Series, histogram, sample_of, thinned, through
from .walkers import WalkerCharts

BIN_WEIGHTS, FLUX, ARRIVED = "Weight in each bin", "Flux", "Arrived weight"
STRETCHES = 60  # of time, over each of which the flux is averaged


def _log_difference(larger: np.ndarray, smaller: np.ndarray | float) -> np.ndarray:
    """NaN where they are equal."""
    with np.errstate(all="ignore"):
        found = larger + np.log(-np.expm1(smaller - larger))
    return np.where(np.isfinite(found), found, np.nan)


class WeightCharts:
    """For a probability, which is the weight that arrives."""

    def __init__(self, problem: Problem, generations: list[Generation]) -> None:
        self.problem, self.generations, self.edges = problem, generations, edges_of(problem)
        self.times = np.array([one.time for one in generations])
        self.log_arrived = np.array([one.log_arrived for one in generations])
        self.log_living = np.array(
            [np.logaddexp.reduce(self._living(one)[1]) for one in generations]
        )
        self.walkers = WalkerCharts(problem, [*map(self._as_drawn, generations)])
        some = np.array([self._log_weights(at) for at in thinned(len(generations), 50)])
        lightest = some.min(axis=1, initial=0, where=some > -math.inf)
        self._lightest = min(float(np.quantile(lightest, 0.1)) / LN10 - 0.5, -2)

    def _as_drawn(self, generation: Generation) -> Generation:
        return generation

    def lives_on(self, generation: Generation) -> np.ndarray:
        """For each walker."""
        return np.asarray(generation.fates == 0)

    def _living(self, generation: Generation) -> tuple[np.ndarray, np.ndarray]:
        """Scores, and ln of weights."""
        alive = self.lives_on(generation)
        return generation.scores[alive], generation.log_weights[alive]

    def _log_weights(self, at: int) -> np.ndarray:
        """Once no walker lives on, these are the weights with which the last ones ended."""
        now = self.generations[at]
        scores, log_weights = self._living(now)
        if not len(scores):
            scores, log_weights = now.scores, now.log_weights
        found = np.full(len(self.edges) + 1, -math.inf)
        np.logaddexp.at(found, np.searchsorted(self.edges, scores, "right"), log_weights)
        return found

    def bin_weights(self, at: int) -> Chart:
        count, floor = len(self.edges) + 1, self._lightest
        edges, logs = np.arange(count + 1) + 0.5, self._log_weights(at) / LN10
        return Chart(
            BIN_WEIGHTS,
            "Each bin has as many walkers as any other, however little weight it holds.",
            Scale("bin, in order of the score", ends=(0.5, count + 0.5), counts=True),
            Scale("weight", log=True, ends=(floor, -0.05 * floor)),
            histogram(edges, logs, "blue", "bin weight", floor),
        )

    @cached_property
    def so_far(self) -> np.ndarray:
        """log10 of the estimate, as it stands after each interval. NaN until there is one."""
        return _log_difference(self.log_arrived, -math.inf) / LN10

    def flow(self, at: int) -> Chart:
        shown, arrived = thinned(at + 1), self.so_far
        living = _log_difference(self.log_living, -math.inf) / LN10
        low = min(float(np.nan_to_num(arrived[-1], nan=self._lightest)) - 2.5, -3)
        series = [
            Series(self.times[shown], living[shown], "line", "blue", "still living"),
            Series(self.times[shown], arrived[shown], "bold", "green", "arrived: the estimate"),
            Series(self.times[[at]], arrived[[at]], "dot", "green", name="arrived so far"),
        ]
        meaning = "The living weight, the arrived and the failed always sum to 1."
        up = Scale("weight", log=True, ends=(low, -0.06 * low))
        return Chart(
            ARRIVED,
            meaning,
            Scale("time t", ends=(0, 1.02 * self.times[-1])),
            up,
            series,
            sample=sample_of(len(shown), at + 1, "intervals"),
        )


class FluxCharts(WeightCharts):
    """For a rate, which is the flux of weight. A walker that arrives lives on at the start."""

    def _as_drawn(self, generation: Generation) -> Generation:
        """One that has arrived has the score of the start, but is drawn at the top."""
        scores = generation.scores
        return generation._replace(scores=np.where(generation.fates > 0, scores.max(), scores))

    def lives_on(self, generation: Generation) -> np.ndarray:
        return np.asarray(generation.fates >= 0)

    @cached_property
    def burn_in(self) -> float:
        return window_of(self.problem)[0]

    @cached_property
    def so_far(self) -> np.ndarray:
        burnt = int(np.searchsorted(self.times, self.burn_in * (1 + 1e-9), "right"))
        began, log_before = (
            (self.times[burnt - 1], self.log_arrived[burnt - 1]) if burnt else (0, -math.inf)
        )
        log_times = np.log(np.where(self.times > began, self.times - began, np.nan))
        return (_log_difference(self.log_arrived, log_before) - log_times) / LN10

    def flow(self, at: int) -> Chart:
        cuts, means, end = thinned(len(self.times), STRETCHES + 1), self.so_far, self.times[-1]
        arrived = _log_difference(self.log_arrived[cuts[1:]], self.log_arrived[cuts[:-1]])
        fluxes = (arrived - np.log(np.diff(self.times[cuts]))) / LN10
        middles, past = (self.times[cuts[1:]] + self.times[cuts[:-1]]) / 2, cuts[1:] <= at
        centre = float(np.nan_to_num(means[-1]))
        low, high = centre - 2.2, centre + 1.2
        burn_in = np.array([(0, low), (0, high), (self.burn_in, high), (self.burn_in, low)])
        shown = thinned(at + 1)
        series = [
            through(
                burn_in, "area", "faint", "burn-in", "What arrives this early does not count."
            )._replace(data={"x": [0, self.burn_in]}),
            Series(middles[past], fluxes[past], "speck", "green", "flux"),
            Series(middles[past], fluxes[past], "hair", "green", name="flux, joined").only_drawn(),
            Series(self.times[shown], means[shown], "bold", "blue", "its mean: the rate"),
        ]
        meaning = "The weight that reaches B in a unit of time. It must level off in the burn-in."
        up = Scale("flux into B", log=True, ends=(low, high))
        return Chart(
            FLUX,
            meaning,
            Scale("time t", ends=(0, end)),
            up,
            series,
            sample=sample_of(len(shown), at + 1, "intervals"),
        )


def weight_charts(problem: Problem, generations: list[Generation]) -> WeightCharts:
    recycles = issubclass(algorithm_of(problem), RateAlgorithm)
    return (FluxCharts if recycles else WeightCharts)(problem, generations)
