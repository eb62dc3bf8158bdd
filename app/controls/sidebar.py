"""The sidebar: every setting of the problem."""

from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn
import panel_material_ui as pmui
from panel.viewable import Viewable, Viewer
from param.parameterized import Event

from raresim_core import ProblemError
from raresim_core.problem.keys import KEYS

from ..session.settings import Settings
from ..style.text import plain, tint
from . import layout, typeset
from .fields import Field, SliderField, button, error_text, select
from .files import Examples, open_button

PLACEHOLDERS = {
    "window": "automatic",
    "sigma": "√2 with a potential, else 1",
    "levels": "automatic",
    "max_steps": "automatic",
    "threshold_path": "the threshold throughout",
}
NARROW: dict[str, Any] = {"margin": (5, 4)}


def stack(*items: Viewable | Viewer, **options: Any) -> pn.Column:
    return pn.Column(*items, sizing_mode="stretch_width", **options)


def row() -> pn.Row:
    return pn.Row(sizing_mode="stretch_width", margin=(0, 8))


class Section(pn.viewable.Viewer):
    """Controls that are built when they are first shown."""

    def __init__(
        self,
        title: str,
        names: Callable[[], list[str]],
        control: Callable[[str], Viewable | Viewer],
    ) -> None:
        super().__init__()
        self.names, self._control, self._shown = names, control, list[str]()
        self._body = stack(visible=False)
        style = {"justifyContent": "flex-start", "padding": "2px 4px"}
        self._button = button(
            title,
            self.toggle,
            variant="text",
            icon="chevron_right",
            sx=style,
            margin=(0, 8),
            sizing_mode="stretch_width",
        )

    def __panel__(self) -> pn.Column:
        return stack(self._button, self._body)

    def toggle(self, shown: bool | None = None) -> None:
        shown = not self._body.visible if shown is None else shown
        self._body.visible, self._button.icon = shown, "expand_more" if shown else "chevron_right"
        self.refresh()

    def refresh(self) -> None:
        if self._body.visible and self._shown != self.names():
            self._shown = self.names()
            self._body.objects = [*map(self._control, self._shown)]


class Sidebar(pn.viewable.Viewer):
    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self.settings = settings
        self._fields: dict[str, Field] = {}
        self._selects: dict[str, pmui.Select] = {}
        self._built_from: dict[str, object] = {}
        self._refreshing = False
        self.examples = Examples(settings)
        self._source = pmui.RadioButtonGroup(
            size="small",
            margin=(2, 12, 4, 12),
            sizing_mode="stretch_width",
            sx={"& button": {"padding": "2px"}},
        )
        self._dynamics, self._parameters = stack(), stack()
        self._method, self._numbers = row(), row()
        self._typeset = {"dynamics": typeset.typeset_pane(), "score": typeset.typeset_pane()}
        self._suggestions = pn.FlexBox(margin=(0, 10, 4, 10), sizing_mode="stretch_width")
        self._offers = {place: stack(margin=(0, 8)) for place in ("model", "event", "method")}
        self._stray = plain(size=12, margin=(0, 14))
        tint(self._stray, "error")
        self._sections = [
            Section("Domain and event", partial(layout.event_keys, settings), self._control),
            Section(
                "More: variables, σ, a score table",
                partial(layout.other_keys, settings),
                self._control,
            ),
        ]
        self._fields["epsilon"] = SliderField(
            "model.epsilon",
            "Noise ε",
            settings.epsilon,
            partial(setattr, settings, "epsilon"),
            log=True,
        )
        self._noise = stack(self._fields["epsilon"])
        self._view = stack(
            self.examples,
            self._stray,
            self._source,
            self._dynamics,
            self._offers["model"],
            self._typeset["dynamics"],
            self._parameters,
            self._noise,
            self._sections[0],
            self._offers["event"],
            self.field("score"),
            self._offers["method"],
            self._typeset["score"],
            self._suggestions,
            self._control("algorithm"),
            self._method,
            self._numbers,
            self._sections[1],
        )
        self.refresh()
        self._source.param.watch(partial(self._chosen, "dynamics_from"), "value")
        settings.param.watch(self.refresh, ["revision", "error"])

    def __panel__(self) -> pn.Column:
        return self._view

    def tick(self) -> None:
        for field in list(self._fields.values()):
            field.tick()

    def options(self, name: str) -> dict[str, str]:
        """What the select for `kind`, `dynamics` or `algorithm` offers: names, by their titles."""
        return layout.options(self.settings, name)

    def unfold(self) -> dict[str, Field]:
        """Open every section. Returns the fields that have been built, by their keys' names."""
        for section in self._sections:
            section.toggle(True)
        return dict(self._fields)

    def field(self, name: str, **options: Any) -> Field:
        """A new one each time, since a Material widget that is moved loses its style."""
        declared = KEYS.get(name) or self.settings.param[name]
        self._fields[name] = Field(
            key=KEYS[name].path if name in KEYS else name,
            label=declared.label,
            text=getattr(self.settings, name),
            on_change=partial(setattr, self.settings, name),
            description=declared.doc,
            placeholder=PLACEHOLDERS.get(name, ""),
            **options,
        )
        return self._fields[name]

    def _changed(self, part: str, state: object) -> bool:
        """Widgets are rebuilt only if they must be, so that the one in use keeps its focus."""
        changed = self._built_from.get(part) != state
        self._built_from[part] = state
        if changed:
            self._fields = {
                name: field
                for name, field in self._fields.items()
                if not name.startswith(part + ".")
            }
        return changed

    def _control(self, name: str) -> Viewable | Viewer:
        if name == "table":
            return open_button(
                "Upload a score table (CSV, .npy, .npz)", self._use_table, margin=(4, 10)
            )
        if name not in layout.SELECTS:
            return self.field(name)
        self._selects[name] = select(KEYS[name].label, {}, None)
        self._show_choice(name)
        self._selects[name].param.watch(partial(self._chosen, name), "value")
        return self._selects[name]

    def _show_choice(self, name: str) -> None:
        options, value = self.options(name), getattr(self.settings, name)
        self._selects[name].param.update(
            options=options, value=value if value in options.values() else None
        )

    def _chosen(self, name: str, event: Event) -> None:
        if not self._refreshing and event.new:
            setattr(self.settings, name, event.new)

    def _use_table(self, content: bytes) -> None:
        try:
            self.settings.use_table(content)
        except ProblemError as error:
            self._fields["score"].show_error(
                ProblemError("method.score", f"The table was not taken. {error.message}")
            )

    def refresh(self, *_: object) -> None:
        settings, self._refreshing = self.settings, True
        with pn.io.hold():
            self._show_source()
            for name in self._selects:
                self._show_choice(name)
            self._refreshing = False
            self._show_dynamics()
            self._show_parameters()
            self._show_method()
            self._show_scores()
            for section in self._sections:
                section.refresh()
            for name, field in self._fields.items():
                if "." not in name:
                    field.display(getattr(settings, name))
            for part, pane in self._typeset.items():
                pane.object = getattr(typeset, part)(settings.problem)
            self._show_error()

    def _show_source(self) -> None:
        settings = self.settings
        written_as = settings.chosen_dynamics.written_as
        self._source.param.update(
            options={KEYS[name].label: name for name in written_as},
            value=settings.model_key,
            visible=len(written_as) > 1 and settings.chosen_kind.has_paths,
        )

    def _show_method(self) -> None:
        rows = (
            ("method", self._method, layout.method_keys(self.settings)),
            ("numbers", self._numbers, layout.number_keys(self.settings)),
        )
        for part, place, names in rows:
            if self._changed(part, names):
                place.objects = [self.field(name, **NARROW) for name in names]
        self._noise.visible = layout.shows_noise(self.settings)

    def _show_scores(self) -> None:
        has_score = self.settings.chosen_kind.has_paths
        self._fields["score"].input.visible = self._suggestions.visible = has_score
        scores = layout.suggested_scores(self.settings)
        if self._changed("scores", scores):
            self._suggestions.objects = [
                pmui.Chip(
                    label=label[:40],
                    size="small",
                    variant="outlined",
                    margin=2,
                    on_click=partial(self._suggest, score),
                )
                for label, score in scores.items()
            ]

    def _suggest(self, score: str, _: object) -> None:
        self.settings.score = score

    def _show_dynamics(self) -> None:
        settings, names = self.settings, self.settings.variable_names()
        if settings.drift_fields() == len(names):
            labels = [f"Drift of {name}" for name in names]
        else:
            labels = ["Drift b, as a list"]
        if self._changed("drift", (settings.model_key, labels)):
            if settings.model_key == "drift":
                self._dynamics.objects = self._drift_fields(labels)
            else:
                self._dynamics.objects = [self.field(settings.model_key)]
        for index, text in enumerate(settings.drifts):
            if field := self._fields.get(f"drift.{index}"):
                field.display(text)

    def _drift_fields(self, labels: list[str]) -> list[Field]:
        fields = []
        for index, label in enumerate(labels):
            on_change = partial(self._set_drift, index)
            field = Field("model.drift", label, "", on_change, index if len(labels) > 1 else None)
            self._fields[f"drift.{index}"] = field
            fields.append(field)
        return fields

    def _set_drift(self, index: int, text: str) -> None:
        self.settings.drifts = [
            text if place == index else old for place, old in enumerate(self.settings.drifts)
        ]

    def _show_parameters(self) -> None:
        settings = self.settings
        if self._changed("parameters", (list(settings.parameters), dict(settings.loaded.sliders))):
            for name, text in settings.parameters.items():
                path, ends = f"parameters.{name}", settings.loaded.sliders.get(name)
                self._fields[path] = SliderField(
                    path, name, text, partial(self._set_parameter, name), ends
                )
            self._parameters.objects = [
                self._fields[f"parameters.{name}"] for name in settings.parameters
            ]
        for name, text in settings.parameters.items():
            self._fields[f"parameters.{name}"].display(text)

    def _set_parameter(self, name: str, text: str) -> None:
        self.settings.parameters = {**self.settings.parameters, name: text}

    def _show_error(self) -> None:
        error = self.settings.error
        for section in self._sections:
            if error is not None and error.key.partition(".")[2] in section.names():
                section.toggle(True)
        shown = [field.show_error(error) and field.input.visible for field in self._fields.values()]
        self._stray.object = (
            "" if error is None or any(shown) else f"{error.key}: {error_text(error)}".lstrip(": ")
        )
        self._stray.visible = bool(self._stray.object)
        for table, offer in self._offers.items():
            name = error.unknown_name if error is not None and error.key.startswith(table) else None
            if self._changed(f"offer for {table}", name):
                offer.objects = [self._slider_offer(name)] if name else []

    def _slider_offer(self, name: str) -> pmui.Button:
        add = partial(self.settings.add_parameter, name)
        return button(f"Make {name} a slider", add, icon="tune")
