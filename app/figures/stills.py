"""The last picture of a watched run, and of Loss, as still charts."""

import math
from contextlib import suppress

import numpy as np

import raresim_core as rs
from raresim_core.running.watching import genealogy
from raresim_core.running.watching.particles import WatchedParticles
from raresim_core.running.watching.samples import WatchedSampler
from raresim_core.scores.replays import watch

from .chart import Chart, Scale, Series, band, segments, steps, thinned
from .equilibrium import TemperingCharts
from .figure import joined
from .landscape import backdrop
from .landscape.plane import Plane, default_axes, ranges
from .particles import ParticleCharts
from .shading import Shade

LEVEL = Scale("level l of the score ξ")


def _lines(lines: list[np.ndarray], style: str, color: str, label: str) -> Series:
    points = joined(lines)
    return Series(points["x"], points["y"], style, color, label)


def _landscape(
    plane: Plane, loss: "rs.Loss | None", levels: np.ndarray, paths: list[np.ndarray]
) -> Chart:
    problem = plane.problem
    behind = backdrop.backdrop(
        backdrop.choices(problem, loss is not None)[0], plane, loss.costs if loss else None, {}
    )
    series = [
        _lines(
            [
                line
                for level in np.linspace(levels.min(), levels.max(), 11)
                for line in plane.level_set(level)
            ],
            "hair",
            "score",
            "ξ",
        ),
        _lines([path[:, plane.axes] for path in paths], "hair", "blue", "replicas"),
        _lines(plane.outline(problem.formulas.avoid), "bold", "red", "A"),
        _lines(plane.outline(plane.region(problem.formulas.target)), "bold", "green", "event"),
        _lines(
            [loss.costs.instanton] if loss and problem.dimension == 2 else [],
            "dashed",
            "ink",
            "instanton",
        ),
    ]
    x, y = (
        Scale(label, ends=tuple(ends)) for label, ends in zip(plane.labels, plane.ends, strict=True)
    )
    return Chart(
        "Landscape",
        "",
        x,
        y,
        series,
        Shade(behind.name, behind.bands, plane.ends, behind.low, behind.high),
    )


def of_loss(loss: "rs.Loss") -> list[Chart]:
    plane = Plane(loss.problem, (0, 1), np.vstack([loss.costs.window, [0, 1]]))
    series = [
        Series(*band(loss.levels, 0 * loss.loss, loss.loss_under), "area", "blue", "Loss_U"),
        Series(*band(loss.levels, loss.loss_under, loss.loss), "area", "orange", "Loss_O"),
        Series(loss.levels, loss.loss, "line", "ink", "Loss"),
    ]
    return [
        _landscape(plane, loss, loss.levels, []),
        Chart("Loss", "", LEVEL, Scale("Loss(l)"), series),
    ]


def of_shares(shares: "rs.VarianceShares") -> Chart:
    parts = (shares.parts, "orange", "this score"), (shares.ideal, "blue", "ideal")
    series = [
        Series(*steps(shares.levels, part / np.diff(shares.levels)), "line", color, label)
        for part, color, label in parts
    ]
    return Chart("Variance by level", "", LEVEL, Scale("variance / level"), series)


def of_run(problem: rs.Problem, seed: int = 1) -> list[Chart]:
    run = watch(problem, seed)
    run.finish()
    if isinstance(run, WatchedSampler):
        charts, last = TemperingCharts(run.problem, run.samples), len(run.samples.times) - 1
        return [
            charts.particles(last),
            charts.histogram(last),
            charts.estimate(last),
            charts.visits(last),
        ]
    if isinstance(run, WatchedParticles):
        family = ParticleCharts(run.problem, [run.particles])
        return [
            family.paths(family.end, next(iter(family.views().values()))),
            family.population(family.end),
            family.tree(family.end),
        ]
    loss, entries = None, run.entries
    with suppress(rs.ProblemError):
        loss = rs.loss(problem)
    alive, ends = genealogy.living(entries), entries["score"]
    births, places = (
        np.maximum(entries["level"], run.first_level),
        genealogy.lay_out(entries, alive).places,
    )
    plane = Plane(run.problem, default_axes(problem), ranges(run.problem, run))
    some, top = thinned(len(entries), 3000), ends[ends < 1e30].max(initial=run.first_level)
    progression = Series(births[some], entries["log_weight"][some] / math.log(10), "bold", "blue")
    tree = Series(
        *segments(births[some], places[some], np.minimum(ends[some], top), places[some]),
        "hair",
        "blue",
    )
    return [
        _landscape(
            plane,
            loss,
            np.append(births, top),
            [run.path(entry, 200).points for entry in alive[:100]],
        ),
        *(of_loss(loss)[1:] if loss else []),
        Chart("Level progression", "", LEVEL, Scale("chance", log=True), [progression]),
        Chart("Genealogy", "", LEVEL, Scale("replicas", ticks=False), [tree]),
    ]
