"""The Compare tab: many runs of several candidates, and the other studies of many runs."""

import io
from collections.abc import Callable, Mapping
from functools import partial
from html import escape
from itertools import cycle
from typing import Any

import numpy as np
import panel as pn
import panel_material_ui as pmui

import raresim_core as rs
from raresim_core.plans.database.writing import Writer
from raresim_core.plans.exports import csv_text, runs_table

from ...controls.fields import Field, button, select
from ...controls.files import SMALL, open_button
from ...figures.chart import empty
from ...figures.chart_figure import ChartFigure
from ...figures.comparison import run_places
from ...figures.figure import WHOLE, Figure
from ...session.jobs import Job, Jobs
from ...session.settings import Settings
from ...style.text import plain, tint
from ...style.theme import CANDIDATES, COLORS, stylesheet
from ..base import STALE, Tab, area
from .presets import LIMIT, presets_for
from .tasks import FIELDS, KINDS, PRINT_COMPARISON, Display, Request, display_of

GROWS = {"flex": "1 1 170px", "width": "auto"}
WIDE = ("candidates", "values", "formula")


def table_html(rows: list[list[str]]) -> str:
    """The first row is the heading. Each other begins with a dot of its candidate's colour."""
    heading, *body = rows
    lines = ["".join(f"<th>{escape(text)}</th>" for text in heading)]
    for (first, *others), color in zip(body, cycle(CANDIDATES)):
        dot = f'<span style="color: {COLORS[color][0]}">●</span>'
        cells = [f"{dot} {escape(first)}", *map(escape, others)]
        lines.append("".join(f"<td>{cell}</td>" for cell in cells))
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


class Compare(Tab):
    def __init__(self, settings: Settings, jobs: Jobs, go_to: Callable[[str], None]) -> None:
        super().__init__(settings, jobs, go_to)
        self.texts = dict.fromkeys(FIELDS, "") | {"kind": "Candidates"}
        self._fields: dict[str, Field] = {}
        self._presets: dict[str, dict[str, str]] = {}
        self._loads, self._updating, self._edited = -1, False, False
        self._asked: tuple[int, str, Mapping[str, str]] = (-1, "", {})
        self._display, self._script = Display(1, []), list[str]()
        self._study = select("Study", [], None, width=210, sizing_mode=None, margin=(8, 4, 2, 6))
        self._study.param.watch(
            lambda event: None if self._updating else self.choose(event.new), "value"
        )
        self._go = button(
            "Run", self._run_or_stop, variant="contained", width=64, margin=(10, 4, 2, 4)
        )
        self._inputs = pn.FlexBox(sizing_mode="stretch_width", styles=GROWS)
        self._controls = pn.FlexBox(
            self._study, self._inputs, self._go, sizing_mode="stretch_width"
        )
        self._progress = pmui.LinearProgress(
            value=0, variant="determinate", sizing_mode="stretch_width", margin=(4, 8), height=4
        )
        self.table = pn.pane.HTML(
            sizing_mode="stretch_width",
            margin=(0, 8),
            disable_math=True,
            stylesheets=[WHOLE, stylesheet("table")],
        )
        self.verdict = plain(bold=True, css_classes=["verdict"], margin=(3, 8, 0, 8))
        self.warnings = plain(size=12, css_classes=["warnings"], margin=(0, 8))
        downloads = (
            ("Save study", "study.sqlite", self._as_study),
            ("Runs as CSV", "runs.csv", self._as_csv),
        )
        self._of_runs = [
            button("Replay the outlier", self._replay_outlier, variant="text", margin=0)
        ]
        self._of_runs += [
            pmui.FileDownload(
                label=label, filename=name, callback=content, icon="", margin=0, **SMALL
            )
            for label, name, content in downloads
        ]
        self._extrapolate = button(LIMIT, lambda: self.choose(LIMIT), variant="text", margin=0)
        opener = open_button("Open study", self._open, margin=0)
        files = pn.FlexBox(
            self._extrapolate, *self._of_runs, opener, sizing_mode="stretch_width", margin=(0, 6)
        )
        self._figures = [
            ChartFigure("Every run", self._tapped, shaded=True),
            *(ChartFigure(f"Study plot {n}") for n in (2, 3, 4)),
        ]
        self._grid = area("plots", *self._figures)
        self._grid.stylesheets = [stylesheet("grid")]
        top = area(
            "top", self._controls, self._progress, self.table, self.verdict, self.warnings, files
        )
        self.view = pn.Column(
            top, self._grid, sizing_mode="stretch_both", stylesheets=[stylesheet("compare")]
        )

    @property
    def figures(self) -> list[Figure]:
        return list(self._figures)

    def ask_for(self, title: str, texts: Mapping[str, str]) -> None:
        """The study to start with, for the problem that has just been loaded."""
        self._asked = self.settings.loads, title, texts

    def restart(self) -> None:
        """Fields that were edited stay as they are, until another problem is loaded."""
        self._presets = presets_for(self.settings.problem)
        self._extrapolate.visible = LIMIT in self._presets
        newly_loaded = self._loads != self.settings.loads
        self._loads = self.settings.loads
        loads, title, texts = self._asked
        if newly_loaded and loads == self._loads and title in self._presets:
            self.choose(title, texts)
        elif not newly_loaded and self._study.value in self._presets:
            self.choose(self._study.value, dict(self.texts) if self._edited else None)
        else:
            self.choose(next(iter(self._presets)))

    def choose(self, title: str, texts: Mapping[str, str] | None = None) -> None:
        self._updating = True
        self._study.param.update(options=list(self._presets), value=title)
        self._updating, self._edited = False, bool(texts)
        self.texts |= {"until_error": "", **self._presets[title], **(texts or {})}
        names = KINDS[self.texts["kind"]].fields
        if tuple(self._fields) != names:
            self._fields = {name: self._field(name) for name in names}
            self._inputs.objects = [field.input for field in self._fields.values()]
        for name, field in self._fields.items():
            field.display(self.texts[name])
        self.run()

    def _field(self, name: str) -> Field:
        size: dict[str, Any] = (
            {"styles": GROWS} if name in WIDE else {"width": 112, "sizing_mode": None}
        )
        label, doc = FIELDS[name]
        return Field(
            name,
            label,
            self.texts[name],
            partial(self._edit, name),
            description=doc,
            margin=(8, 4, 2, 4),
            **size,
        )

    def _edit(self, name: str, text: str) -> None:
        self.texts[name], self._edited = text, True
        self.run()

    def _run_or_stop(self) -> None:
        if self._display.progress < 1:
            self.jobs.stop("study")
        else:
            self.run()

    def run(self) -> None:
        self.jobs.cancel("study")
        self._show(Display(0, []))
        for figure in self._figures:
            figure.display(empty("", "Running…"))
        settings = self.settings
        request = Request(
            settings.problem, settings.seed_value, dict(self.texts), settings.allowance.admit
        )
        try:
            task = KINDS[self.texts["kind"]].task(request)
        except rs.ProblemError as error:
            self._fail(error)
            return
        self._script = task.script
        self.jobs.start(
            "study", lambda job: task.work(job, partial(job.post_latest, self._show)), self._fail
        )

    def _fail(self, error: rs.ProblemError) -> None:
        self._show(self._display._replace(progress=1))
        shown = [field.show_error(error) for field in self._fields.values()]
        self.verdict.object = "Mend the marked field to go on." if any(shown) else str(error)
        tint(self.verdict, "error")
        if not self._display.charts:
            for figure in self._figures:
                figure.notify("There is no result.")

    def _show(self, display: Display) -> None:
        self._display, going = display, display.progress < 1
        self._go.label = "Stop" if going else "Run"
        self._progress.value = round(100 * display.progress)
        self.verdict.object, self.warnings.object = display.verdict, "\n".join(display.warnings)
        tint(self.verdict, None)
        tint(self.warnings, "warning")
        self.table.object = table_html(display.table) if display.table else ""
        for field in self._fields.values():
            field.show_error(None)
        for control in self._of_runs:
            control.disabled = (
                going
                or display.comparison is None
                or (control is self._of_runs[1] and not display.studies)
            )
        for place, figure in enumerate(self._figures if display.charts else ()):
            figure.__panel__().visible = place < len(display.charts)
            if place < len(display.charts):
                figure.display(display.charts[place])

    def _tapped(self, x: float, y: float) -> None:
        chart, comparison = self._figures[0].chart, self._display.comparison
        if chart is None or comparison is None:
            return
        places = run_places(comparison)
        offsets = (places[:, 2:] - (x, y)) / np.ptp(chart.ends(), axis=1)
        distances = np.hypot(*offsets.T)
        if distances.min(initial=np.inf) < 0.05:
            self._replay(*places[distances.argmin(), :2].astype(int))

    def _replay_outlier(self) -> None:
        results = self._display.comparison.results if self._display.comparison else ()
        if results:
            candidate = int(np.argmax([result.ratios.max(initial=0) for result in results]))
            self._replay(candidate, int(np.argmax(results[candidate].ratios.tolist() or 0)))

    def _replay(self, candidate: int, run: int) -> None:
        assert self._display.comparison is not None
        result = self._display.comparison.results[candidate]
        self._adopt(result.problem, result.seed, int(run))
        self.go_to("Watch")

    def _adopt(self, problem: rs.Problem, seed: int, run: int | None = None) -> None:
        """The sidebar takes these settings, and the study stays."""
        self.settings.load(problem, seed, run)
        self.revision, self._loads = self.settings.revision, self.settings.loads

    def _as_study(self) -> io.BytesIO:
        assert self._display.comparison is not None
        database = Writer(None, self._display.studies, self._display.comparison.swept).database
        return io.BytesIO(database.serialize())

    def _as_csv(self) -> io.BytesIO:
        assert self._display.comparison is not None
        table = runs_table(self._display.comparison.candidates, self._display.comparison.swept)
        return io.BytesIO(csv_text(table).encode("utf-8-sig"))

    def _open(self, content: bytes) -> None:
        def work(job: Job) -> None:
            comparison = rs.load_study(content)
            job.post(self._adopt, comparison.results[0].problem, comparison.results[0].seed)
            job.post(self._show, display_of(comparison, 1, job))

        self._script = [
            'found = rs.load_study("study.sqlite")',
            PRINT_COMPARISON,
        ]
        self.jobs.start("study", work, self._fail)

    def draw(self, seconds: float) -> bool:
        for field in list(self._fields.values()):
            field.tick()
        if self.settings.error is not None and self.changed("error", self.settings.error):
            self.warnings.object = STALE
            return True
        return False

    def script(self) -> list[str]:
        return self._script
