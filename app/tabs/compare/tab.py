"""The Compare tab: many runs of several candidates, and the other studies of many runs."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import panel as pn

import raresim_core as rs
from raresim_core.plans.database.writing import Writer
from raresim_core.plans.exports import csv_text, runs_table

from ...controls.fields import error_text
from ...controls.form import Form
from ...controls.parts import Button, File, Group, Part, Progress, Select, Text, Upload
from ...figures.chart import empty
from ...figures.chart_figure import ChartFigure
from ...figures.comparison import colors, run_places
from ...figures.figure import WHOLE, Figure
from ...session.jobs import Job, Jobs
from ...session.settings import Settings
from ...style.theme import stylesheet
from ..base import STALE, Tab, area
from ..words import Lines, caution_lines, line
from .presets import LIMIT, presets_for
from .table import table_html
from .tasks import FIELDS, KINDS, PRINT_COMPARISON, Display, Request, display_of

WIDE = ("candidates", "values", "formula")


class Compare(Tab):
    """Its fields are those of a ready-made study, under the edits in `settings.study`."""

    def __init__(self, settings: Settings, jobs: Jobs, go_to: Callable[[str], None]) -> None:
        super().__init__(settings, jobs, go_to)
        self._presets = presets_for(settings.problem)
        self._display, self._script = Display(1, []), list[str]()
        self._error: rs.ProblemError | None = None
        self._controls = Form("compare", sizing_mode="stretch_width", margin=(4, 6, 2, 6))
        self._files = Form(sizing_mode="stretch_width", margin=(0, 2))
        self.table = pn.pane.HTML(
            sizing_mode="stretch_width",
            margin=(0, 8),
            disable_math=True,
            stylesheets=[WHOLE, stylesheet("table")],
        )
        self._words = Lines((3, 8, 0, 8))
        self._figures = [
            ChartFigure("Every run", self._tapped),
            *(ChartFigure(f"Study plot {n}") for n in (2, 3, 4)),
        ]
        self._grid = area("plots", *self._figures)
        self._grid.stylesheets = [stylesheet("grid")]
        top = area("top", self._controls, self.table, self._words, self._files)
        self.view = pn.Column(
            top, self._grid, sizing_mode="stretch_both", stylesheets=[stylesheet("compare")]
        )
        self._show_controls()

    @property
    def figures(self) -> list[Figure]:
        return list(self._figures)

    @property
    def title(self) -> str:
        asked = self.settings.study.get("title", "")
        return asked if asked in self._presets else next(iter(self._presets))

    @property
    def texts(self) -> dict[str, str]:
        study = self.settings.study
        edits = study if study.get("title") == self.title else {}
        edited = {name: text for name, text in edits.items() if name in FIELDS}
        return dict.fromkeys(FIELDS, "") | self._presets[self.title] | edited

    def ask_for(self, title: str, texts: Mapping[str, str]) -> None:
        """The study to start with, for the problem that has just been loaded."""
        self.settings.study = {"title": title, **texts}

    def restart(self) -> None:
        self._presets = presets_for(self.settings.problem)
        self.run()

    def choose(self, title: str) -> None:
        self.ask_for(title, {})
        self.run()

    def _edit(self, name: str, text: str) -> None:
        earlier = self.settings.study if self.settings.study.get("title") == self.title else {}
        self.ask_for(self.title, earlier | {name: text})
        self.run()

    def run(self) -> None:
        self.jobs.cancel("study")
        self._show(Display(0, []))
        for figure in self._figures:
            figure.display(empty("", "Running…"))
        settings, texts = self.settings, self.texts
        request = Request(settings.problem, settings.seed_value, texts, settings.allowance.admit)
        try:
            task = KINDS[texts["kind"]].task(request)
        except rs.ProblemError as error:
            self._fail(error)
            return
        self._script = task.script
        self.jobs.start(
            "study", lambda job: task.work(job, partial(job.post_latest, self._show)), self._fail
        )

    def _fail(self, error: rs.ProblemError) -> None:
        self._show(self._display._replace(progress=1), error)
        is_marked = error.key in KINDS[self.texts["kind"]].fields
        verdict = "Mend the marked field to go on." if is_marked else str(error)
        self._words.write(line("verdict", verdict, "error"), caution_lines(self._display.warnings))
        if not self._display.charts:
            for figure in self._figures:
                figure.notify("There is no result.")

    def _field(self, name: str) -> Text:
        (label, doc), error = FIELDS[name], self._error
        field = Text(label, self.texts[name], partial(self._edit, name), help=doc)
        field.look = "grows" if name in WIDE else ""
        field.error = error_text(error) if error and error.key == name else ""
        return field

    def _show_controls(self) -> None:
        """Run and Stop are two buttons, since an edit starts a run just before the click lands."""
        display, going = self._display, self._display.progress < 1
        row = [
            Select("Study", list(self._presets), self.title, self.choose),
            *map(self._field, KINDS[self.texts["kind"]].fields),
            Button("Run", self.run, look="main"),
            Button("Stop", partial(self.jobs.stop, "study"), disabled=not going),
        ]
        progress = Progress("Progress", round(display.progress, 2))
        self._controls.show([Group(parts=row, look="bar study"), progress])

        no_runs = going or display.comparison is None
        files: list[Part] = [
            Button("Replay the outlier", self._replay_outlier, disabled=no_runs),
            Button("Save study", self._as_study, disabled=no_runs or not display.studies),
            Button("Runs as CSV", self._as_csv, disabled=no_runs),
            Upload("Open study", self._open),
        ]
        if LIMIT in self._presets:
            files.insert(0, Button(LIMIT, partial(self.choose, LIMIT)))
        for part in files:
            part.look = "quiet"
        self._files.show([Group(parts=files, look="bar")])

    def _show(self, display: Display, error: rs.ProblemError | None = None) -> None:
        self._display, self._error = display, error
        self._show_controls()
        self._words.write(line("verdict", display.verdict), caution_lines(display.warnings))
        self.table.object = ""
        if display.table and display.comparison:
            self.table.object = table_html(display.table, colors(display.comparison))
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
        study = self.settings.study
        self.settings.load(problem, seed, run)
        self.settings.study, self.revision = study, self.settings.revision

    def _as_study(self) -> File:
        assert self._display.comparison is not None
        database = Writer(None, self._display.studies, self._display.comparison.swept).database
        return File("study.sqlite", database.serialize())

    def _as_csv(self) -> File:
        assert self._display.comparison is not None
        table = runs_table(self._display.comparison.candidates, self._display.comparison.swept)
        return File("runs.csv", csv_text(table).encode("utf-8-sig"))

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
        if self.settings.error is not None and self.changed("error", self.settings.error):
            self._words.write(line("verdict", self._display.verdict), line("note", STALE, "error"))
            return True
        return False

    def script(self) -> list[str]:
        return self._script
