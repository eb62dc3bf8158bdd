"""Draw the manual's figures from raresim's own runs: `python -m docs.tools.figures`."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import raresim_core as rs
from raresim_core.running.genealogy import living
from raresim_core.running.recording import ReplicaRecording
from raresim_core.scores.replays import watch

IMAGES = Path(__file__).parents[1] / "images"
BLUE, ORANGE, GREEN, RED, GREY, INK = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#c2185b",
    "#a3adb8",
    "#1b2533",
)
STYLE = {
    "font.size": 10,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 150,
}
MAIER_STEIN = rs.load("maier-stein")
BAD, GOOD = "x", "sqrt((x+1)^2 + 2*y^2)"
NAMES = {BAD: "$ξ = x$", GOOD: r"$ξ = \sqrt{(x+1)^2 + 2y^2}$"}


def whole_run(problem: rs.Problem, seed: int = 1) -> ReplicaRecording:
    run = watch(problem, seed, 0)
    run.finish()
    assert isinstance(run, ReplicaRecording)
    return run


def draw_plane(axes: Axes, title: str, right: float = 1.2) -> None:
    """A, B and the start of the Maier–Stein model."""
    for name, centre, colour in (("A", -1, "#f6d9b0"), ("B", 1, "#b5e3d3")):
        axes.add_patch(plt.Circle((centre, 0), 0.1, facecolor=colour, edgecolor=INK, zorder=4))
        axes.text(centre, 0, name, ha="center", va="center_baseline", zorder=5, clip_on=True)
    axes.plot(*MAIER_STEIN.model.start, "o", color=INK, markeredgecolor="white", zorder=6)
    axes.set(title=title, xlim=(-1.25, right), ylim=(-0.6, 0.6), xlabel="$x$", ylabel="$y$")
    axes.set_aspect("equal")


def draw_levels(axes: Axes, score: str, levels: list[float], colour: str, width: float) -> None:
    problem = MAIER_STEIN.replace(score=score)
    x, y = np.meshgrid(np.linspace(-1.3, 1.3, 200), np.linspace(-0.6, 0.6, 100))
    values = problem.evaluate(problem.formulas.score, np.stack([x, y], axis=-1))
    axes.contour(x, y, values, levels, colors=colour, linewidths=width, linestyles="solid")


def crude_and_splitting() -> Figure:
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 2.7), sharey=True)
    run = whole_run(MAIER_STEIN.replace(score=GOOD))
    first = np.flatnonzero(run.entries["parent"] < 0)
    for axes, paths, title in (
        (left, first, "100 plain paths all fall back into A"),
        (right, living(run.entries), "After splitting, all 100 reach B"),
    ):
        for entry in paths:
            axes.plot(*run.path(entry, 400).points[:, :2].T, color=BLUE, lw=0.4, alpha=0.35)
        draw_plane(axes, title)
    right.set_ylabel("")
    return figure


def is_legible(run: ReplicaRecording) -> bool:
    """The first scores lie well apart, no path is long, and the first copy gets furthest."""
    scores = run.entries["score"][:4]
    if len(scores) < 4 or scores[3] < scores.max() or scores[3] > 0:
        return False
    gaps = np.diff([run.first_level, *np.sort(scores)])
    return gaps[0] > 0.12 and gaps.min() > 0.05 and max(map(run.length, range(4))) < 200


def one_iteration() -> Figure:
    """Three replicas in a double well, where the score is the height in the picture."""
    problem = rs.load("double-well", replicas=3, start=-0.7, epsilon=0.09)
    run = next(filter(is_legible, (whole_run(problem, seed) for seed in range(20_000))))
    copy = run.entries[3]
    paths = [run.path(entry).points[:, [1, 0]] for entry in range(4)]
    killed, parent, level = copy["replaces"], copy["parent"], copy["level"]
    branching = np.argmax(paths[parent][:, 1] > level)
    titles = (
        "1. The lowest score is the level",
        "2. Kill that replica",
        "3. Copy another, and go on",
    )
    figure, panels = plt.subplots(1, 3, figsize=(9, 2.9), sharex=True, sharey=True)
    for stage, axes in enumerate(panels):
        for replica, colour in enumerate((BLUE, GREEN, INK)):
            if replica == killed and stage > 0:
                colour = "#dde1e6"
            axes.plot(*paths[replica].T, color=colour, lw=1)
            axes.plot(*paths[replica][paths[replica][:, 1].argmax()], "o", color=colour, ms=6)
        axes.axhline(level, color=RED, lw=1.5)
        axes.axhspan(-1, -0.9, color="#f6d9b0")
        axes.text(0.1, -0.95, "A", va="center")
        axes.set(title=titles[stage], xlabel="time", ylim=(-1, None))
    panels[0].set_ylabel("score $ξ = x$")
    panels[0].text(
        0.98,
        level,
        "level",
        color=RED,
        ha="right",
        va="bottom",
        transform=panels[0].get_yaxis_transform(),
    )
    panels[2].plot(*paths[3][branching:].T, color=ORANGE, lw=1.3)
    panels[2].plot(*paths[3][branching], "*", color=ORANGE, markeredgecolor=INK, ms=13)
    panels[2].set_ylim(-1, max(path[:, 1].max() for path in paths) + 0.05)
    return figure


def two_scores() -> Figure:
    """Each run's estimate, over the truth."""
    truth = rs.predict(MAIER_STEIN).probability_at_dt
    figure, panels = plt.subplots(2, 2, figsize=(9, 4.9), sharey="row", height_ratios=(3, 2))
    instanton = rs.loss(MAIER_STEIN).costs.instanton
    for (plane, spread), score in zip(panels.T, (BAD, GOOD), strict=True):
        draw_plane(plane, NAMES[score])
        draw_levels(plane, score, list(np.arange(-1.2, 2.4, 0.15)), RED, 0.5)
        for side in (1, -1):
            plane.plot(instanton[:, 0], side * instanton[:, 1], "--", color=INK)
        result = rs.run(MAIER_STEIN, runs=1000, seed=1, score=score)
        ratios = np.exp(result.log_estimates) / truth
        spread.hist(ratios, np.geomspace(0.01, 100, 50), color=BLUE)
        spread.axvline(1, color=INK)
        spread.set(xscale="log", xlabel="a run's estimate, over the true probability")
        spread.set_title(f"{np.mean(ratios < 0.5):.0%} of runs give under half the truth")
    panels[0, 1].set_ylabel("")
    panels[1, 0].set_ylabel("runs")
    return figure


def what_loss_sees() -> Figure:
    figure, (plane, curves) = plt.subplots(1, 2, figsize=(9, 3.6))
    curve = rs.loss(MAIER_STEIN, score=BAD)
    [section] = rs.loss(MAIER_STEIN, score=BAD, at=[-0.6]).sections
    draw_plane(plane, "Three ways to the level $x = -0.6$", right=0.15)
    draw_levels(plane, BAD, [section.level], RED, 1.5)
    for path, label, colour, style in (
        (curve.costs.instanton, "best path to B", INK, "--"),
        (section.typical_path, "typical path", BLUE, "-"),
        (section.lucky_path, "lucky path", ORANGE, "-"),
    ):
        # The model is symmetric in y, so all are drawn in the upper half.
        plane.plot(path[:, 0], abs(path[:, 1]), style, color=colour, lw=2, label=label)
    plane.legend(loc="lower right")
    curves.stackplot(
        curve.levels,
        curve.loss_under,
        curve.loss_over,
        colors=(BLUE, ORANGE),
        labels=("dead end", "lucky shortcut"),
    )
    curves.axvline(section.level, color=RED, lw=1.5)
    curves.set(title="Loss of the score $x$", xlabel="level $l$", xlim=(-0.8, 0.2))
    curves.legend()
    return figure


FIGURES = {
    "crude": crude_and_splitting,
    "iteration": one_iteration,
    "scores": two_scores,
    "loss": what_loss_sees,
}

if __name__ == "__main__":
    with plt.rc_context(STYLE):
        for name, draw in FIGURES.items():
            draw().savefig(IMAGES / f"{name}.png")
