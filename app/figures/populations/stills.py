"""The pictures of a whole run, for a notebook."""

from raresim_core import ProblemError
from raresim_core.methods.populations.weighted_ensemble import BINS
from raresim_core.running.recording import PopulationRecording

from ..chart import Chart, through
from .clones import CloneCharts
from .walkers import LOTS
from .weights import WeightCharts


def of_population(run: PopulationRecording) -> list[Chart]:
    result, generations = run.finish(), run.history.generations
    if not generations:
        raise ProblemError("", result.warnings[0])
    if BINS.name not in result.method_keys:
        clones = CloneCharts(run.problem, generations)
        last = len(clones.generations) - 1
        return [clones.replicas(last), clones.genealogy(last), clones.spread(last)]
    weights = WeightCharts(run.problem, generations)
    middle = len(generations) // 2  # at the end, few walkers may be left
    chart, crowd = weights.walkers.frame(middle, weights.walkers.views[0])
    dots = [
        through(crowd.places[crowd.lots == lot], "dot", color, label)
        for lot, (label, color, _) in enumerate(LOTS)
    ]
    walkers = chart._replace(series=[*chart.series, *dots])
    return [walkers, weights.bin_weights(middle), weights.flow(len(generations) - 1)]
