"""The sidebar: every setting of the problem, laid out afresh from the settings at each change."""

from collections.abc import Callable, Iterator
from functools import partial

import raresim_core as rs
from raresim_core.problem.files import is_xml
from raresim_core.problem.keys import KEYS

from ..session.examples import OWN_NAME
from ..session.faults import unknown_names
from ..session.settings import Settings
from ..session.texts import IN_LINES, stem
from . import gallery, layout, typeset
from .fields import error_text
from .form import Form
from .parts import Button, Dialog, Group, Markup, Note, Part, Section, Slider, Text, Upload, select
from .share import open_file, problem_file

PLACEHOLDERS = {
    "variables": "x, y, or a field such as u[16]",
    "window": "automatic",
    "sigma": "√2 with a potential, else 1",
    "max_steps": "automatic",
    "threshold_path": "the threshold throughout",
}
EXAMPLES, NEW = "Examples", "New model"
TABLE = "Upload a score table (CSV, .npy, .npz)"


def _offer(key: str, said: str, button: Button, look: str = "offer") -> Group:
    return Group(key=key, parts=[Note(said, key=key), button], look=look)


class Sidebar:
    def __init__(self, settings: Settings, after: Callable[[bool], None] | None = None) -> None:
        self.settings = settings
        self.view = Form("sidebar", after, sizing_mode="stretch_width")
        self._dialog = self._refusal = ""
        self._unplaced: list[rs.ProblemError] = []
        self._faulty: list[str] = []
        self.refresh()
        settings.param.watch(self._changed, ["revision", "error"])

    def _changed(self, *_: object) -> None:
        self.refuse("")

    def refuse(self, why: str) -> None:
        """Say why a link or a file was not taken."""
        self._refusal = why
        self.refresh()

    def refresh(self) -> None:
        self._unplaced, self._faulty = list(self.settings.errors), []
        parts = [*self._heading(), *self._model(), self._event(), *self._method(), self._more()]
        lines = [self._refusal, *(f"{e.key}: {error_text(e)}".lstrip(": ") for e in self._unplaced)]
        if len(self._faulty) > 1:
            lines.append(f"To mend: {'; '.join(self._faulty)}.")
        if any(lines):
            parts.append(Note("\n".join(filter(None, lines)), key="faults", look="faults"))
        self.view.show([Group(parts=parts, look="sidebar")])

    def _heading(self) -> Iterator[Part]:
        settings = self.settings
        actions = [
            Button(EXAMPLES, partial(self._open_dialog, EXAMPLES), look="main"),
            Button(NEW, partial(self._open_dialog, NEW)),
            Upload("Open", self._open_file, look="quiet"),
            Button("Save", partial(problem_file, settings), look="quiet"),
        ]
        yield Group(key="files", parts=actions, look="bar spread")
        yield Note(settings.shown_name, key="name", look="name")
        if settings.description:
            yield Note(settings.description, key="description")
        if settings.shed:
            gone = layout.listed(settings, settings.shed)
            said = f"The example's folded settings went with its model. {gone}"
            yield _offer("shed", said, Button("Keep them", settings.take_back_shed))
        if unused := layout.unused(settings):
            remove = Button("Remove", settings.drop_unused_keys)
            yield _offer("unused", "\n".join(unused), remove, look="caution")
        if self._dialog == EXAMPLES:
            yield Dialog(EXAMPLES, gallery.examples(self._take), self._open_dialog, look="wide")
        elif self._dialog == NEW:
            cards = [*gallery.starts(self._take), Upload("Or upload an SBML file", self._open_file)]
            yield Dialog(NEW, cards, self._open_dialog, look="wide")

    def _model(self) -> Iterator[Part]:
        settings = self.settings
        yield from self._field("variables")
        if "[" in settings.variables and "ends" in settings.chosen_dynamics.takes:
            yield from self._field("ends")
        written_as = settings.chosen_dynamics.written_as
        if len(written_as) > 1 and settings.chosen_kind.has_paths:
            ways = [
                Button(KEYS[name].label, self._setter("dynamics_from", name), name == chosen)
                for name in written_as
                for chosen in [settings.model_key]
            ]
            yield Group(key="source", parts=ways, look="choice spread")
        if settings.model_key == "drift":
            yield from self._drifts()
        else:
            yield from self._field(settings.model_key)
        if not self._faulty and (math := typeset.dynamics(settings.problem)):
            yield Markup(key="model", html=math, look="math")
        for name, text in settings.to_dict()["parameters"].items():
            slider = Slider(settings.loads, settings.loaded.sliders.get(name))
            field = Text(name, text, partial(self._set_parameter, name), slider=slider)
            yield from self._with_fault(field, f"parameters.{name}")
        if layout.shows_noise(settings):
            yield from self._field("epsilon", Slider(settings.loads, log=True))

    def _drifts(self) -> Iterator[Part]:
        drifts, names = self.settings.drifts, self.settings.variable_names()
        labels = [f"Drift of {stem(name)}" for name in names]
        if len(drifts) < len(names):
            labels = ["Drift b, as a list"]
        for index, (label, text) in enumerate(zip(labels, drifts, strict=False)):
            field = Text(label, text, partial(self._set_drift, index), help=KEYS["drift"].doc)
            yield from self._with_fault(field, "model.drift", index if len(labels) > 1 else None)

    def _event(self) -> Section:
        section = self._section("Domain and event", layout.event_keys(self.settings))
        if guessed := layout.listed(self.settings, self.settings.guessed):
            said = f"These are only guesses, so put in your own. {guessed}"
            section.parts = [*section.parts, Note(said, key="guessed")]
        if self.settings.loaded.name == OWN_NAME:
            section.reason += f" load {self.settings.loads}"
        return section

    def _method(self) -> Iterator[Part]:
        settings = self.settings
        if settings.chosen_kind.has_paths:
            yield from self._field("score")
            if settings.error is None and (math := typeset.score(settings.problem)):
                yield Markup(key="score", html=math, look="math")
            chips = [
                Button(label[:40], self._setter("score", text), text == settings.score, key=label)
                for label, text in layout.suggested_scores(settings).items()
            ]
            yield Group(key="scores", parts=chips, look="chips")
        yield from self._field("algorithm")
        if settings.set_aside:
            own = layout.brief(settings.set_aside)
            said = f"{own} does not suit this algorithm, so the score is now {settings.score}."
            yield _offer(
                "aside", said, Button("Use my score", self._setter("score", settings.set_aside))
            )
        names = (*layout.method_keys(settings), *layout.number_keys(settings))
        numbers = [part for name in names for part in self._field(name)]
        yield Group(key="numbers", parts=numbers, look="numbers")

    def _more(self) -> Section:
        """The folded section of rarer settings.

        It also has the field of any fault that is out of sight otherwise.
        """
        names = layout.other_keys(self.settings)
        faulty = (error.key.partition(".")[2] for error in self._unplaced)
        names += [name for name in faulty if name in self.settings.typed() and name not in names]
        section = self._section("More: dynamics, σ, walls, a score table", names)
        if self.settings.chosen_kind.has_paths:
            section.parts = [*section.parts, Upload(TABLE, self._use_table, look="quiet")]
        return section

    def _section(self, title: str, names: list[str]) -> Section:
        before = len(self._faulty)
        parts = [part for name in names for part in self._field(name)]
        summary = layout.listed(self.settings, layout.not_default(self.settings, names))
        return Section(title, parts, " ".join(self._faulty[before:]), summary)

    def _field(self, name: str, slider: Slider | None = None) -> Iterator[Part]:
        settings = self.settings
        label, doc = layout.wording(settings, name)
        value = settings.shown_name if name == "title" else getattr(settings, name)
        act = partial(setattr, settings, name)
        if name in layout.SELECTS:
            yield select(label, layout.options(settings, name), value, act)
            return
        is_optional = name in layout.method_keys(settings) and KEYS[name].default is None
        placeholder = PLACEHOLDERS.get(name, "automatic" if is_optional else "")
        field = Text(label, value, act, placeholder, help=doc)
        field.slider, field.has_lines = slider, name in IN_LINES
        field.leads = name == "score"
        field.waits = name == "variables"  # or half a name would be written into the formulas
        if name == "variables" and settings.model_key in IN_LINES:
            field.placeholder = ", ".join(settings.problem.model.variables[:12])
        yield from self._with_fault(field, KEYS[name].path if name in KEYS else name)

    def _with_fault(self, field: Text, path: str, index: int | None = None) -> Iterator[Part]:
        field.key = f"{path} {index or 0}"
        yield field
        mine = (e for e in self._unplaced if e.key == path and index in (None, e.index or 0))
        if (error := next(mine, None)) is None:
            return
        self._unplaced.remove(error)
        self._faulty.append(field.label)
        is_missing = not field.value.strip()
        field.error = f"Fill this in. {field.help}" if is_missing else error_text(error)
        if name := error.unknown_name:
            yield Group(key=f"offers for {field.key}", parts=self._offers(name), look="bar")

    def _offers(self, name: str) -> list[Part]:
        settings = self.settings
        shown = f"‘{name}’" if name.lower() == "a" else name
        offers: list[Part] = [
            Button(f"Make {shown} a slider", partial(settings.add_parameter, name)),
            Button(f"Make {shown} a variable", partial(settings.add_variable, name)),
        ]
        is_first = len(self._faulty) == 1
        if is_first and len(names := unknown_names(settings.to_dict())) > 1:
            act = partial(settings.add_parameter, *names)
            offers.append(Button(f"Make sliders of {', '.join(names)}", act, look="wraps"))
        return offers

    def _setter(self, name: str, text: str) -> Callable[[], None]:
        return partial(setattr, self.settings, name, text)

    def _set_drift(self, index: int, text: str) -> None:
        drifts = self.settings.drifts
        self.settings.drifts = [*drifts[:index], text, *drifts[index + 1 :]]

    def _set_parameter(self, name: str, text: str) -> None:
        self.settings.parameters = {**self.settings.parameters, name: text}

    def _open_dialog(self, title: str = "") -> None:
        self._dialog = title
        self.refresh()

    def _take(self, problem: rs.Problem) -> None:
        self._dialog = ""
        self.settings.load(problem)

    def _open_file(self, content: bytes) -> None:
        self._dialog = ""
        try:
            open_file(self.settings, content)
        except rs.ProblemError as error:
            self.refuse(f"The file was not opened. {error.message if is_xml(content) else error}")

    def _use_table(self, content: bytes) -> None:
        try:
            self.settings.use_table(content)
        except rs.ProblemError as error:
            self.refuse(f"The table was not taken. {error.message}")
