"""The last picture of a watched run, and of Loss, as still charts."""

from contextlib import suppress

import numpy as np

import raresim_core as rs
from raresim_core.running import genealogy
from raresim_core.running.recording import (
    ParticleRecording,
    PopulationRecording,
    ReplicaRecording,
    SamplerRecording,
)
from raresim_core.scores.replays import watch

from ..session.playback import first_level
from .chart import (
    LN10,
    Chart,
    Scale,
    Series,
    band,
    log10,
    segments,
    steps,
    thinned,
    through,
    with_gaps,
)
from .equilibrium import TemperingCharts
from .landscape import backdrop
from .landscape.base import LEVEL_SETS
from .landscape.plane import Plane, default_axes, ranges
from .particles import ParticleCharts
from .populations.stills import of_population

LEVEL = Scale("level l of the score ξ")


def _lines(lines: list[np.ndarray], style: str, color: str, label: str) -> Series:
    return through(with_gaps(lines), style, color, label)


def _landscape(
    plane: Plane, loss: "rs.Loss | None", levels: np.ndarray, paths: list[np.ndarray]
) -> Chart:
    problem, formulas = plane.problem, plane.problem.formulas
    name = backdrop.choices(problem, has_costs=loss is not None)[0]
    behind = backdrop.backdrop(name, plane, loss.costs if loss else None, {})
    level_sets = plane.level_sets(np.linspace(levels.min(), levels.max(), LEVEL_SETS))
    instanton = [loss.costs.instanton] if loss and problem.dimension == 2 else []
    series = [
        _lines(level_sets, "hair", "score", "ξ"),
        _lines([plane.project(path) for path in paths], "hair", "blue", "replicas"),
        _lines(plane.outline(formulas.avoid), "bold", "red", "A"),
        _lines(plane.outline(plane.region(formulas.target)), "bold", "green", "event"),
        _lines(instanton, "dashed", "ink", "instanton"),
    ]
    x, y = (Scale(plane.labels[side], ends=tuple(plane.ends[side])) for side in (0, 1))
    return Chart("Landscape", "", x, y, series, behind.shade, is_equal=plane.is_equal)


def of_loss(loss: "rs.Loss") -> list[Chart]:
    plane = Plane(loss.problem, (0, 1), np.vstack([loss.costs.window, [0, 1]]))
    series = [
        through(band(loss.levels, 0 * loss.loss, loss.loss_under), "area", "blue", "Loss_U"),
        through(band(loss.levels, loss.loss_under, loss.loss), "area", "orange", "Loss_O"),
        Series(loss.levels, loss.loss, "line", "ink", "Loss"),
    ]
    return [
        _landscape(plane, loss, loss.levels, []),
        Chart("Loss", "", LEVEL, Scale("Loss(l)"), series),
    ]


def of_shares(shares: "rs.VarianceShares") -> Chart:
    parts = (shares.parts, "orange", "this score"), (shares.ideal, "blue", "ideal")
    series = [
        through(steps(shares.levels, part / np.diff(shares.levels)), "line", color, label)
        for part, color, label in parts
    ]
    return Chart("Variance by level", "", LEVEL, Scale("variance / level"), series)


def of_prediction(found: "rs.Prediction") -> list[Chart]:
    """The variance by level, where that is known; and for a rate, what each theory gives."""
    charts = [of_shares(found.shares)] if len(found.shares.parts) else []
    if found.rate is None:
        return charts
    from_generator = None if found.mean_time_error is None else found.rate
    rates = (from_generator, "blue", "generator"), (found.kramers_rate, "orange", "Eyring–Kramers")
    series = [
        Series(log10([rate]), [-place], "dot", color, label)
        for place, (rate, color, label) in enumerate(rates)
        if rate
    ]
    logs = np.concatenate([one.x for one in series])
    across = Scale("rate", log=True, ends=(logs.min() - 1, logs.max() + 1))
    return [
        Chart("Predicted rate", "", across, Scale("", ends=(-2, 1), ticks=False), series),
        *charts,
    ]


def _of_sampler(run: SamplerRecording) -> list[Chart]:
    charts, last = TemperingCharts(run.problem, run.samples), len(run.samples.times) - 1
    return [
        charts.particles(last),
        charts.histogram(last),
        charts.estimate(last),
        charts.visits(last),
    ]


def _of_particles(run: ParticleRecording) -> list[Chart]:
    charts = ParticleCharts(run.problem, [run.particles])
    axes = next(iter(charts.views().values()))
    return [charts.paths(charts.end, axes), charts.population(charts.end), charts.tree(charts.end)]


def _of_replicas(run: ReplicaRecording, loss: "rs.Loss | None") -> list[Chart]:
    entries, alive = run.entries, genealogy.living(run.entries)
    births, ends = np.maximum(entries["level"], first_level(run)), entries["score"]
    top = ends[ends < 1e30].max(initial=first_level(run))
    plane = Plane(run.problem, default_axes(run.problem), ranges(run.problem, run))
    paths = [run.sketch(entry, 200).points for entry in alive[:100]]
    charts = [_landscape(plane, loss, np.append(births, top), paths)]
    if loss is not None:
        charts += of_loss(loss)[1:]

    some = thinned(len(entries), 3000)
    places = genealogy.lay_out(entries, alive).places[some]
    progression = Series(births[some], entries["log_weight"][some] / LN10, "bold", "blue")
    branches = segments(births[some], places, np.minimum(ends[some], top), places)
    tree = through(branches, "hair", "blue")
    return [
        *charts,
        Chart("Level progression", "", LEVEL, Scale("chance", log=True), [progression]),
        Chart("Genealogy", "", LEVEL, Scale("replicas", ticks=False), [tree]),
    ]


def of_run(problem: rs.Problem, seed: int = 1) -> list[Chart]:
    run = watch(problem, seed)
    run.finish()
    if isinstance(run, SamplerRecording):
        return _of_sampler(run)
    if isinstance(run, ParticleRecording):
        return _of_particles(run)
    if isinstance(run, PopulationRecording):
        return of_population(run)
    assert isinstance(run, ReplicaRecording)
    loss = None
    with suppress(rs.ProblemError):
        loss = rs.loss(problem)
    return _of_replicas(run, loss)
