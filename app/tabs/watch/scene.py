"""A scene: the figures and the words for a recorded run of one family of algorithms.

The Watch tab's `View` plays a scene, and a notebook shows one moment of it. A scene knows neither.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import panel as pn
from panel.viewable import Viewable, Viewer

import raresim_core as rs
from raresim_core import Assessment
from raresim_core.problem.wording import readable

from ...figures.chart_figure import ChartFigure
from ...figures.comparison import running_means
from ...figures.figure import SHRINKS, Figure
from ...figures.levels import LossFigure
from ...session import results
from ...session.jobs import Job, Jobs
from ...session.playback import Playback, Timeline
from ..base import Changes
from ..words import Verdict

Edit = Callable[..., object]  # sets fields of the page, by their names
UNDER_A_PLOT = (0, 8, 2, 44)  # the margin of a control


class Words(NamedTuple):
    """What the tab says beside the figures."""

    headline: str = "Starting…"
    detail: str = ""
    note: str = ""
    tone: str | None = None
    verdict: Verdict = Verdict()

    def with_cautions(self, result: rs.Result) -> "Words":
        tone = "warning" if result.status == "ok" else "error"
        return self._replace(note=" ".join(result.warnings), tone=tone)


class Story(NamedTuple):
    """The part of the run that Step last showed, and the share of it that has been acted out."""

    steps: range = range(0)
    progress: float = 1.0


def headline(result: rs.Result) -> str:
    if result.status != "ok":
        return f"No estimate: {result.status}"
    return f"{result.problem.quantity.symbol} = {result.headline}"


def mean_times(result: rs.Result) -> str:
    """The times that a rate stands for. Nothing for another estimate."""
    if result.mean_time is None:
        return ""
    wait = f"mean time {readable(result.mean_time)}"
    if result.duration is None:
        return wait
    return f"{wait}; the crossing lasts {readable(result.duration, 2)}"


def stacked(*items: Viewable | Viewer) -> pn.Column:
    return pn.Column(*items, sizing_mode="stretch_both", styles=SHRINKS)


class Scene:
    """A large picture on the left, drawn in every frame, and slower plots on the right.

    Its life is `reset`, `settle`, `record` in the background, and then `draw` again and again.
    """

    left: Viewable | Viewer
    right: Sequence[Figure]
    figures: Sequence[Figure]
    loss_figure: LossFigure | None = None  # if the algorithm uses a score
    job_names: Sequence[str] = ()  # of its own background work
    # A run of particles or walkers says little alone, so the estimate is the mean of many.
    most_runs: int
    most_steps: int

    def __init__(self, problem: rs.Problem, jobs: Jobs, edit: Edit) -> None:
        self.problem, self.changed = problem, Changes()
        self.playback: Playback | Timeline | None = None  # None until there is something to show
        self.result: rs.Result | None = None
        self.loss: rs.Loss | None = None
        self.side_position = 0.0  # when the figures on the right were last drawn
        self.replayed: int | None = None  # the run that was asked for

    def reset(self, problem: rs.Problem, replayed: int | None = None) -> None:
        """Forget the last run. The problem's score may still have to be chosen."""
        self.problem, self.replayed, self.side_position = problem, replayed, 0.0
        self.playback = self.result = self.loss = None
        self.changed.forget()
        self.await_run()
        if self.loss_figure is not None:
            self.loss_figure.applies = True
            self.loss_figure.clear("Computing…")

    def await_run(self) -> None:
        for figure in self.figures:
            figure.notify("Computing…")

    def settle(self, problem: rs.Problem) -> None:
        """Take the problem with the score that was chosen."""
        self.problem = problem

    # Getting the run

    def record(self, problem: rs.Problem, seed: int, index: int | None, job: Job) -> None:
        """Make the estimate and record the runs to show, in the background."""
        result = results.once(
            job, results.some_runs, problem, seed, self.most_runs, self.most_steps
        )
        shown = self.worth_showing(result) if index is None else [index]
        runs = [results.recorded(problem, seed, one, job) for one in shown]
        results.check(job, result)
        job.post(self.begin, result, runs, self.prepare(runs))

    def worth_showing(self, result: rs.Result) -> Sequence[int]:
        """The run that failed, or else the first that reached the event."""
        first_hit = int(np.argmax(result.log_estimates > -np.inf))
        return [result.failure.run if result.failure else first_hit]

    def prepare(self, runs: list[Any]) -> Any:
        """Work out what every frame needs, in the background."""

    def begin(self, result: rs.Result, runs: list[Any], prepared: Any) -> None:
        """Take what `prepare` gave, and set `playback`."""
        raise NotImplementedError

    def pose(self, run: Any) -> None:
        """Draw the last moment of one finished run."""
        self.begin(run.finish(), [run], self.prepare([run]))
        assert self.playback is not None
        self.playback.finish()
        self.draw(Story())
        self.draw_side()

    def script(self, seed: int) -> list[str]:
        """Python that repeats the estimate."""
        runs = self.result.runs if self.result else self.most_runs
        return [
            f"result = rs.run(problem, runs={runs}, seed={seed})",
            'print(result.describe(), result.measures, sep="\\n")',
        ]

    def one_run_script(self, seed: int) -> list[str]:
        if self.replayed:
            return [
                f"runs = rs.run(problem, runs={self.replayed + 1}, seed={seed})",
                f"result = rs.Result(runs.problem, {seed}, 1, runs.rows[-1:], 0)  # the last alone",
                "print(result.describe())",
            ]
        return [f"result = rs.run(problem, seed={seed})", "print(result.describe())"]

    # Showing it

    @property
    def position(self) -> float:
        """Where the playback is. Positions that look the same are equal."""
        assert self.playback is not None
        return self.playback.position

    def draw(self, story: Story) -> bool:
        """Draw the picture on the left. Returns whether it changed."""
        raise NotImplementedError

    def draw_side(self) -> None:
        raise NotImplementedError

    def words(self, story: Story, verdict: Verdict) -> Words:
        """What to say of the run.

        `verdict` is the judge's on the score, to which a family may add.
        """
        raise NotImplementedError

    def show_mean(self, figure: ChartFigure) -> None:
        """Draw the running mean over the runs, if there is one."""
        result = self.result
        figure.applies = bool(result and result.runs > 1 and result.log10_estimate is not None)
        if result and figure.applies and self.changed("mean"):
            figure.display(running_means([("estimate", "blue", result)]))

    # Loss

    def show_loss(self, loss: rs.Loss) -> None:
        assert self.loss_figure is not None
        self.loss = loss
        self.fit_loss(loss.levels[0], loss.levels[-1])
        self.loss_figure.display(loss)

    def show_assessment(self, found: Assessment) -> None:
        assert self.loss_figure is not None
        if found.shares is not None:
            self.fit_loss(*found.shares.levels[[0, -1]])
        self.loss_figure.display_learned(found)

    def fit_loss(self, low: float, high: float) -> None:
        """Fit the level axis to the levels at which Loss is known."""
        assert self.loss_figure is not None
        self.loss_figure.axis.fit(low, high)
