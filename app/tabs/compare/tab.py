"""The Compare tab: many runs of several candidates, and the other studies of many runs."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from html import escape

import numpy as np
import panel as pn

import raresim_core as rs
from raresim_core.plans import Execution, Writer, csv_text, read_study, runs_table
from raresim_core.problem.keys import KEYS

from ...controls.fields import error_text
from ...controls.form import Form
from ...controls.parts import Button, File, Group, Part, Progress, Select, Text, Upload
from ...figures.chart import empty
from ...figures.chart_figure import ChartFigure
from ...figures.comparison import colors, run_places
from ...figures.figure import WHOLE, Figure
from ...session.jobs import Job, Jobs
from ...session.settings import Settings, Watched
from ...style.theme import COLORS, stylesheet
from ..base import STALE, Tab, area
from ..words import Lines, caution_lines, line
from .opening import Filling, filling, stored
from .presets import LIMIT, OPENED, Texts, presets_for
from .tasks import FIELDS, KINDS, Begun, Display, Request, asked, conclude, display_of

# The table of candidates. Its type shrinks to fit, and then it scrolls: no figure is dropped.

LESSER = ("runs", "95% interval")
LETTER, PADDING = 0.53, 0.7  # in em


def _arranged(rows: list[list[str]]) -> list[list[str]]:
    """The table without blank columns, and with the lesser ones last."""
    filled = (column for column in zip(*rows, strict=True) if set(column[1:]) != {"–"})
    ordered = sorted(filled, key=lambda column: column[0] in LESSER)
    return [list(row) for row in zip(*ordered, strict=True)]


def table_html(rows: list[list[str]], roles: list[str]) -> str:
    """The table of candidates.

    The first row is the heading. Each other begins with a dot of its candidate's colour.
    """
    rows = _arranged(rows)
    heading, *body = rows
    lines = ["".join(f"<th>{escape(text)}</th>" for text in heading)]
    for (first, *others), color in zip(body, roles, strict=True):
        dot = f'<span style="color: {COLORS[color][0]}">●</span>'
        cells = [f"{dot} {escape(first)}", *map(escape, others)]
        lines.append("".join(f"<td>{cell}</td>" for cell in cells))
    table = "".join(f"<tr>{line}</tr>" for line in lines)
    width = sum(LETTER * max(map(len, column)) + PADDING for column in zip(*rows, strict=True))
    return f'<table style="--across: {width:.0f}; --rows: {len(rows)}">{table}</table>'


# The Compare tab: many runs of several candidates, and the other studies of many runs.

WIDE = ("candidates", "values", "formula")
ENDINGS = {
    "stopped": "Stopped. Go on keeps the runs that are done.",
    "paused": "Stopped. This study shows its result once all its runs are done, so press Go on.",
}
NOT_IN_FIELDS = "The fields cannot hold this file's candidates, so Run would start another study."


class Compare(Tab):
    """The Compare tab.

    Its fields are those of a ready-made study, under the edits in `settings.study`. A result stays
    on the screen, dimmed, until another takes its place.
    """

    def __init__(self, settings: Settings, jobs: Jobs, go_to: Callable[[str], None]) -> None:
        super().__init__(settings, jobs, go_to)
        self._presets = presets_for(settings.problem)
        self._display = Display(0, [])  # the last that had charts
        self._asked: object = None  # the problem, the seed and the fields of the last study
        self._coming = Display(0, [])  # its problem and script, should it run to its end
        self._earlier: Sequence[Begun] = ()
        self._state, self._progress, self._is_stale = "done", 0.0, False
        self._error: rs.ProblemError | None = None
        self._note = ""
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
        for figure in self._figures:
            figure.display(empty("", ""))
        self._show_controls()

    @property
    def figures(self) -> list[Figure]:
        return list(self._figures)

    @property
    def _studies(self) -> dict[str, Texts]:
        """The ready-made ones, and one that was opened."""
        wanted = self.settings.study.get("title")
        opened = {title: {"kind": kind} for kind, title in OPENED.items() if title == wanted}
        return self._presets | opened

    @property
    def title(self) -> str:
        wanted = self.settings.study.get("title", "")
        return wanted if wanted in self._studies else next(iter(self._presets))

    @property
    def texts(self) -> dict[str, str]:
        study = self.settings.study
        edits = study if study.get("title") == self.title else {}
        edited = {name: text for name, text in edits.items() if name in FIELDS}
        return dict.fromkeys(FIELDS, "") | self._studies[self.title] | edited

    @property
    def _question(self) -> object:
        return self.settings.problem, self.settings.seed_value, self.texts

    @property
    def _is_busy(self) -> bool:
        return self._state in ("starting", "going", "predicting")

    def ask_for(self, title: str, texts: Mapping[str, str]) -> None:
        """The study to start with, for the problem that has just been loaded."""
        self.settings.study = {"title": title, **texts}

    def restart(self) -> None:
        """A replay, for one, changes nothing that the study rests on."""
        self._presets = presets_for(self.settings.problem)
        if self._question != self._asked or (self._is_busy and not self.jobs.running("study")):
            self.run()
        self._refresh()

    def choose(self, title: str) -> None:
        self.ask_for(title, {})
        self.run()

    def _edit(self, name: str, text: str) -> None:
        earlier = self.settings.study if self.settings.study.get("title") == self.title else {}
        self.ask_for(self.title, earlier | {name: text})
        self.run()

    def run(self) -> None:
        """Runs that have been made already are not made again."""
        settings, texts, is_same = self.settings, self.texts, self._question == self._asked
        if is_same and self._state == "paused" and self.jobs.running("study"):
            self.jobs.go_on("study")
            self._enter("going")
            return
        self.jobs.cancel("study")
        self._asked, self._is_stale = self._question, self._is_stale or not is_same
        self._progress *= is_same
        problem, admit = settings.problem, settings.allowance.admit
        try:
            task = KINDS[texts["kind"]].task(
                Request(problem, settings.seed_value, texts, admit, self._earlier)
            )
        except rs.ProblemError as error:
            self._fail(error)
            return
        self._coming = Display(0, [], problem=problem, script=task.script.copy)
        self.jobs.start(
            "study", lambda job: task.work(job, partial(job.post_latest, self._show)), self._fail
        )
        self._enter("starting")

    def play_or_pause(self) -> None:
        if self._is_busy:
            self.stop()
        elif self._state in ("stopped", "paused"):
            self.run()

    def stop(self) -> None:
        """Runs end at their next pause. Any other wait ends at once."""
        if self._state == "going":
            self.jobs.stop("study")
        else:
            self.jobs.cancel("study")
            self._enter("stopped")

    def _fail(self, error: rs.ProblemError) -> None:
        """Show why the study ended. One that has begun has met the page's limit, and can go on."""
        self._enter("failed" if self._state == "starting" or self._is_stale else "stopped", error)

    def _enter(self, state: str, error: rs.ProblemError | None = None) -> None:
        self._state, self._error = state, error
        if state == "starting":
            self._note = ""
        self._refresh()

    def _show(self, display: Display) -> None:
        self._progress = 1.0 if display.state == "done" else display.progress
        self._earlier = display.studies or self._earlier
        if display.charts:
            self._display, self._is_stale = display, False
            self.table.object = ""
            if display.table and display.comparison:
                self.table.object = table_html(display.table, colors(display.comparison))
            for place, figure in enumerate(self._figures):
                figure.__panel__().visible = place < len(display.charts)
                if place < len(display.charts):
                    figure.display(display.charts[place])
        self._enter(display.state)

    def _refresh(self) -> None:
        self._show_controls()
        self.table.styles = {"opacity": "0.4" if self._is_stale else "var(--dim, 1)"}
        if self._is_stale or not self._display.charts:
            ended = (
                "This is of the study before." if self._display.charts else "There is no result."
            )
            for figure in self._figures:
                figure.notify("Waiting for the runs…" if self._is_busy else ended)

    def _field(self, name: str) -> Text:
        (label, doc), error = FIELDS[name], self._error
        field = Text(label, self.texts[name], partial(self._edit, name), help=doc)
        field.look = "grows" if name in WIDE else ""
        field.error = error_text(error) if error and error.key == name else ""
        return field

    def _show_controls(self) -> None:
        """Run and Stop are two buttons, since an edit starts a run just before the click lands."""
        display, fields = self._display, KINDS[self.texts["kind"]].fields
        if self.texts["until_error"] and "until_error" not in fields:  # from a study in a file
            fields += ("until_error",)
        can_go_on = self._state in ("stopped", "paused")
        row = [
            Select("Study", list(self._studies), self.title, self.choose),
            *map(self._field, fields),
            Button("Go on" if can_go_on else "Run", self.run, key="run", look="main"),
            Button("Stop", self.stop, disabled=not self._is_busy),
        ]
        progress = Progress("Progress", round(self._progress, 2))
        self._controls.show([Group(parts=row, look="bar study"), progress])

        no_runs = self._state in ("starting", "going") or display.comparison is None
        files: list[Part] = [
            Button("Replay the outlier", self._replay_outlier, disabled=no_runs),
            Button("Save study", self._as_study, disabled=no_runs or not self._executions),
            Button("Runs as CSV", self._as_csv, disabled=no_runs),
            Upload("Open study", self._open),
        ]
        if LIMIT in self._presets:
            files.insert(0, Button(LIMIT, partial(self.choose, LIMIT)))
        for part in files:
            part.look = "quiet"
        self._files.show([Group(parts=files, look="bar")])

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

    def _replay(self, place: int, run: int) -> None:
        comparison = self._display.comparison
        assert comparison is not None
        candidate = comparison.candidates[place]
        problem, seed = candidate.result.problem, candidate.result.seed
        try:
            self.settings.allowance.admit(problem)
        except rs.ProblemError as error:
            self._note = f"That run cannot be replayed. {error.message}"
            return
        self.settings.replay(int(run), Watched(problem, seed, comparison.title(candidate)))
        self.go_to("Watch")

    @property
    def _executions(self) -> list[Execution]:
        """None for a study that is as its file has it."""
        return [one for one in self._display.studies if isinstance(one, Execution)]

    def _as_study(self) -> File:
        assert self._display.comparison is not None
        database = Writer(None, self._executions, self._display.comparison.swept).database
        return File("study.sqlite", database.serialize())

    def _as_csv(self) -> File:
        assert self._display.comparison is not None
        table = runs_table(self._display.comparison.candidates, self._display.comparison.swept)
        return File("runs.csv", csv_text(table).encode("utf-8-sig"))

    def _open(self, content: bytes) -> None:
        own = self.settings.problem

        def work(job: Job) -> None:
            job.doing("Reading the file")
            saved = read_study(content)
            found, studies = filling(saved, own), stored(saved)
            problem = found.problem if found else asked(saved.plans[0])
            job.post(self._fill, found, saved.plans[0].seed)
            state = "done" if found is None or all(one.is_done for one in studies) else "stopped"
            display = partial(display_of, problem, studies, saved.swept)
            conclude(job, partial(job.post, self._show), display, state)

        self._coming = self._display
        self.jobs.start("study", work, self._fail)
        self._enter("starting")

    def _fill(self, found: Filling | None, seed: int) -> None:
        self._is_stale = True
        if found is None:
            self._note = NOT_IN_FIELDS
            return
        if found.problem != self.settings.problem:
            self.settings.load(found.problem, seed)
        self.settings.seed = str(seed)
        self._presets = presets_for(self.settings.problem)
        self.ask_for(found.title, found.texts)
        self._asked = self._question

    def _status(self) -> str:
        if self.settings.error is not None:
            return line("note", STALE, "error")
        if (error := self._error) is not None:
            is_marked = error.key in KINDS[self.texts["kind"]].fields
            key = KEYS.get(error.key.rpartition(".")[2])
            said = f"{key.label}: {error_text(error)}" if key else error_text(error)
            return line(
                "verdict", "Mend the marked field to go on." if is_marked else said, "error"
            )
        if self._is_busy:
            return line("note", f"{self.jobs.doing('study') or 'Drawing'}…")
        return line("note", self._note or ENDINGS.get(self._state, ""))

    def draw(self, seconds: float) -> bool:
        display = Display(0, []) if self._is_stale else self._display
        lines = line("verdict", display.verdict), self._status(), caution_lines(display.warnings)
        if is_new := self.changed("words", lines):
            self._words.write(*lines)
        return is_new

    @property
    def _scripted(self) -> Display:
        return self._coming if self._state in ("starting", "going") else self._display

    @property
    def subject(self) -> rs.Problem:
        return self._scripted.problem or self.settings.problem

    def script(self) -> list[str]:
        return self._scripted.script() or ["# The study has no result."]
