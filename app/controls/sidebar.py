"""The sidebar: every setting of the problem."""

from functools import partial
from typing import Any

import panel as pn
import panel_material_ui as pmui

from raresim_core.methods import ALGORITHMS
from raresim_core.problem.keys import KEYS

from ..text import plain, tint
from . import typeset
from .fields import Field, SliderField, button, error_text, select
from .files import Examples

DOMAIN = ("avoid", "target", "start", "window")
MORE = ("variables", "sigma", "max_steps")
PLACEHOLDERS = {
    "window": "automatic",
    "sigma": "√2 with a potential, else 1",
    "levels": "automatic",
    "max_steps": "automatic",
}


def stack(*items: Any, **layout: Any) -> pn.Column:
    return pn.Column(*items, sizing_mode="stretch_width", **layout)


class Section(pn.viewable.Viewer):
    """Fields that are built when they are first shown."""

    def __init__(self, title: str, sidebar: "Sidebar", names: tuple[str, ...]) -> None:
        super().__init__()
        self._sidebar, self.names = sidebar, names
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
        if shown and not self._body.objects:
            self._body.objects = [self._sidebar.field(name) for name in self.names]
        self._body.visible, self._button.icon = shown, "expand_more" if shown else "chevron_right"


class Sidebar(pn.viewable.Viewer):
    def __init__(self, settings: Any) -> None:
        super().__init__()
        self.settings = settings
        self._fields: dict[str, Field] = {}
        self._layout: dict[str, Any] = {}
        self.examples = Examples(settings)
        self._source = pmui.RadioButtonGroup(
            options={"Potential V": "potential", "Drift b": "drift"}, value=settings.dynamics_from, size="small",
            margin=(2, 12, 4, 12), sizing_mode="stretch_width", sx={"& button": {"padding": "2px"}},
        )  # fmt: skip
        self._algorithm = select("Algorithm", {one.title: name for name, one in ALGORITHMS.items()}, None)
        self._dynamics, self._parameters, self._method = (
            stack(),
            stack(),
            pn.Row(sizing_mode="stretch_width", margin=(0, 8)),
        )
        self._typeset = {"dynamics": typeset.typeset_pane(), "score": typeset.typeset_pane()}
        self._suggestions = pn.FlexBox(margin=(0, 10, 4, 10), sizing_mode="stretch_width")
        self._offers = {place: stack(margin=(0, 8)) for place in ("model", "event", "method")}
        self._stray = plain(size=12, margin=(0, 14))
        tint(self._stray, "error")
        self._sections = [
            Section("Domain: A, B, x₀ and the window", self, DOMAIN),
            Section("Variables, σ and the step limit", self, MORE),
        ]
        self._fields["epsilon"] = SliderField(
            "model.epsilon", "Noise ε", settings.epsilon, partial(setattr, settings, "epsilon"), log=True
        )
        self._view = stack(
            *(
                self.examples,
                self._stray,
                self._source,
                self._dynamics,
                self._offers["model"],
                self._typeset["dynamics"],
            ),
            *(self._parameters, self._fields["epsilon"], self._sections[0], self._offers["event"]),
            *(self.field("score"), self._offers["method"], self._typeset["score"], self._suggestions),
            *(self._algorithm, self._method),
            pn.Row(
                self.field("dt", margin=(5, 4)),
                self.field("seed", margin=(5, 4)),
                sizing_mode="stretch_width",
                margin=(0, 8),
            ),
            self._sections[1],
        )
        self.refresh()
        self._source.param.watch(lambda event: setattr(settings, "dynamics_from", event.new), "value")
        self._algorithm.param.watch(
            lambda event: setattr(settings, "algorithm", event.new or settings.algorithm), "value"
        )
        settings.param.watch(self.refresh, ["revision", "error"])

    def __panel__(self) -> pn.Column:
        return self._view

    def tick(self) -> None:
        for field in list(self._fields.values()):
            field.tick()

    def field(self, name: str, **options: Any) -> Field:
        if name not in self._fields:
            declared = self.settings.param[name]
            self._fields[name] = Field(
                KEYS[name].path if name in KEYS else name,
                *(declared.label, getattr(self.settings, name), partial(setattr, self.settings, name)),
                description=declared.doc, placeholder=PLACEHOLDERS.get(name, ""), **options,
            )  # fmt: skip
        return self._fields[name]

    def _changed(self, part: str, layout: Any) -> bool:
        """Widgets are rebuilt only if they must be, so that the one being typed in keeps its focus."""
        changed, self._layout[part] = self._layout.get(part) != layout, layout
        if changed:
            self._fields = {name: field for name, field in self._fields.items() if not name.startswith(part + ".")}
        return changed

    def refresh(self, *_: Any) -> None:
        settings = self.settings
        with pn.io.hold():
            self._source.value = settings.dynamics_from
            self._algorithm.value = settings.algorithm if settings.algorithm in ALGORITHMS else None
            self._show_dynamics()
            self._show_parameters()
            keys = ALGORITHMS[settings.algorithm].keys if settings.algorithm in ALGORITHMS else ()
            if self._changed("method", keys):
                self._method.objects = [self.field(name, margin=(5, 4)) for name in keys if name != "score"]
            if self._changed("scores", dict(settings.loaded.scores)):
                self._suggestions.objects = [
                    pmui.Chip(
                        label=label[:40],
                        size="small",
                        variant="outlined",
                        margin=2,
                        on_click=partial(self._suggest, score),
                    )
                    for label, score in list(settings.loaded.scores.items())[:8]
                ]
            for name, field in self._fields.items():
                if "." not in name:
                    field.display(getattr(settings, name))
            for part, pane in self._typeset.items():
                pane.object = getattr(typeset, part)(settings.problem)
            self._show_error()

    def _suggest(self, score: str, _: Any) -> None:
        self.settings.score = score

    def _show_dynamics(self) -> None:
        settings, count = self.settings, self.settings.drift_fields()
        names = settings.variable_names()
        labels = [f"Drift of {name}" for name in names] if count == len(names) else ["Drift b, as a list"]
        if self._changed("drift", (settings.dynamics_from, labels)):
            fields = [self.field("potential")] if settings.dynamics_from == "potential" else []
            for index, label in enumerate(labels * (not fields)):
                fields.append(
                    Field("model.drift", label, "", partial(self._set_drift, index), index if count > 1 else None)
                )
                self._fields[f"drift.{index}"] = fields[-1]
            self._dynamics.objects = fields
        for index, text in enumerate(settings.drifts):
            if field := self._fields.get(f"drift.{index}"):
                field.display(text)

    def _set_drift(self, index: int, text: str) -> None:
        self.settings.drifts = [text if place == index else old for place, old in enumerate(self.settings.drifts)]

    def _show_parameters(self) -> None:
        settings = self.settings
        if self._changed("parameters", (list(settings.parameters), dict(settings.loaded.sliders))):
            for name, text in settings.parameters.items():
                path, ends = f"parameters.{name}", settings.loaded.sliders.get(name)
                self._fields[path] = SliderField(path, name, text, partial(self._set_parameter, name), ends)
            self._parameters.objects = [self._fields[f"parameters.{name}"] for name in settings.parameters]
        for name, text in settings.parameters.items():
            self._fields[f"parameters.{name}"].display(text)

    def _set_parameter(self, name: str, text: str) -> None:
        self.settings.parameters = {**self.settings.parameters, name: text}

    def _show_error(self) -> None:
        error = self.settings.error
        for section in self._sections:
            if error is not None and error.key.partition(".")[2] in section.names:
                section.toggle(True)
        shown = [field.show_error(error) for field in self._fields.values()]
        self._stray.object = "" if error is None or any(shown) else f"{error.key}: {error_text(error)}".lstrip(": ")
        self._stray.visible = bool(self._stray.object)
        for table, offer in self._offers.items():
            name = error.unknown_name if error is not None and error.key.startswith(table) else None
            if name or offer.objects:
                add = partial(self.settings.add_parameter, name)
                offer.objects = [button(f"Make {name} a slider", add, icon="tune")] if name else []
