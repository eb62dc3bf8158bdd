"""The sidebar: every setting of the problem."""

from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn
import panel_material_ui as pmui

from raresim_core import ProblemError
from raresim_core.methods import algorithms_for
from raresim_core.problem.dynamics import DYNAMICS
from raresim_core.problem.events import EVENTS
from raresim_core.problem.keys import KEYS

from ..style.text import plain, tint
from . import typeset
from .fields import Field, SliderField, button, error_text, select
from .files import Examples, open_button

EVENT_TITLES = {
    "Reach B before A": "hitting",
    "Leave a domain in time": "exit",
    "End above a threshold": "terminal",
    "Average above a threshold": "average",
    "A set at equilibrium": "stationary",
}
DYNAMICS_TITLES = {"Diffusion": "diffusion", "Metropolis": "metropolis", "Jumps": "jump"}
PLACEHOLDERS = {
    "window": "automatic",
    "sigma": "√2 with a potential, else 1",
    "levels": "automatic",
    "max_steps": "automatic",
    "threshold_path": "the threshold throughout",
}
NARROW: dict[str, Any] = {"margin": (5, 4)}


def stack(*items: Any, **layout: Any) -> pn.Column:
    return pn.Column(*items, sizing_mode="stretch_width", **layout)


def row() -> pn.Row:
    return pn.Row(sizing_mode="stretch_width", margin=(0, 8))


class Section(pn.viewable.Viewer):
    """Controls that are built when they are first shown."""

    def __init__(
        self, title: str, names: Callable[[], list[str]], control: Callable[[str], Any]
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
    def __init__(self, settings: Any) -> None:
        super().__init__()
        self.settings = settings
        self._fields: dict[str, Field] = {}
        self._selects: dict[str, pmui.Select] = {}
        self._layout: dict[str, Any] = {}
        self._refreshing = False
        self.examples = Examples(settings)
        self._source = pmui.RadioButtonGroup(
            options={"Potential V": "potential", "Drift b": "drift"}, value=settings.dynamics_from, size="small",
            margin=(2, 12, 4, 12), sizing_mode="stretch_width", sx={"& button": {"padding": "2px"}},
        )  # fmt: skip
        self._dynamics, self._parameters, self._method, self._numbers = (
            stack(),
            stack(),
            row(),
            row(),
        )
        self._typeset = {"dynamics": typeset.typeset_pane(), "score": typeset.typeset_pane()}
        self._suggestions = pn.FlexBox(margin=(0, 10, 4, 10), sizing_mode="stretch_width")
        self._offers = {place: stack(margin=(0, 8)) for place in ("model", "event", "method")}
        self._stray = plain(size=12, margin=(0, 14))
        tint(self._stray, "error")
        self._sections = [
            Section("Domain and event", self._event_names, self._control),
            Section("More: variables, σ, a score table", self._other_names, self._control),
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
            *(self.examples, self._stray, self._source, self._dynamics, self._offers["model"]),
            *(self._typeset["dynamics"], self._parameters, self._noise),
            *(self._sections[0], self._offers["event"]),
            *(
                self.field("score"),
                self._offers["method"],
                self._typeset["score"],
                self._suggestions,
            ),
            *(self._control("algorithm"), self._method, self._numbers, self._sections[1]),
        )
        self.refresh()
        self._source.param.watch(partial(self._chosen, "dynamics_from"), "value")
        settings.param.watch(self.refresh, ["revision", "error"])

    def __panel__(self) -> pn.Column:
        return self._view

    def tick(self) -> None:
        for field in list(self._fields.values()):
            field.tick()

    def field(self, name: str, **options: Any) -> Field:
        """A new one each time, since a Material widget that is moved in the page loses its style."""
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
            self._fields = {
                name: field
                for name, field in self._fields.items()
                if not name.startswith(part + ".")
            }
        return changed

    def _event_names(self) -> list[str]:
        kind = self.settings.kind
        return [
            "kind",
            *(EVENTS[kind].needs if kind in EVENTS.names else ()),
            *("mean_of", "risk") * (kind == "stationary"),
            "start",
            "window",
        ]

    def _other_names(self) -> list[str]:
        settings = self.settings
        path, table = (
            ["threshold_path"] * (settings.score.strip() == "timed"),
            ["table"] * (settings.kind != "stationary"),
        )
        return [
            "dynamics",
            "variables",
            *["sigma"] * (settings.dynamics == "diffusion"),
            *path,
            "max_steps",
            *table,
        ]

    def _options(self, name: str) -> dict[str, str]:
        """Only the combinations that work."""
        kind, dynamics = self.settings.kind, self.settings.dynamics
        if name == "kind":
            return {
                title: one for title, one in EVENT_TITLES.items() if algorithms_for(one, dynamics)
            }
        if name == "dynamics":
            return {
                title: one for title, one in DYNAMICS_TITLES.items() if algorithms_for(kind, one)
            }
        return {one.title: word for word, one in algorithms_for(kind, dynamics).items()}

    def _control(self, name: str) -> Any:
        if name == "table":
            return open_button(
                "Upload a score table (CSV, .npy, .npz)", self._use_table, margin=(4, 10)
            )
        if name not in ("kind", "dynamics", "algorithm"):
            return self.field(name)
        self._selects[name] = select(KEYS[name].label, {}, None)
        self._show_choice(name)
        self._selects[name].param.watch(partial(self._chosen, name), "value")
        return self._selects[name]

    def _show_choice(self, name: str) -> None:
        options, value = self._options(name), getattr(self.settings, name)
        self._selects[name].param.update(
            options=options, value=value if value in options.values() else None
        )

    def _chosen(self, name: str, event: Any) -> None:
        if not self._refreshing and event.new:
            setattr(self.settings, name, event.new)

    def _use_table(self, content: bytes) -> None:
        try:
            self.settings.use_table(content)
        except ProblemError as error:
            self._fields["score"].show_error(
                ProblemError("method.score", f"The table was not taken. {error.message}")
            )

    def refresh(self, *_: Any) -> None:
        settings, self._refreshing = self.settings, True
        with pn.io.hold():
            self._source.value = settings.dynamics_from
            self._source.visible = (
                settings.dynamics == "diffusion" and settings.kind != "stationary"
            )
            for name in self._selects:
                self._show_choice(name)
            self._refreshing = False
            self._show_dynamics()
            self._show_parameters()
            self._show_method()
            for section in self._sections:
                section.refresh()
            for name, field in self._fields.items():
                if "." not in name:
                    field.display(getattr(settings, name))
            for part, pane in self._typeset.items():
                pane.object = getattr(typeset, part)(settings.problem)
            self._show_error()

    def _show_method(self) -> None:
        settings, problem = self.settings, self.settings.problem
        keys = getattr(
            algorithms_for(settings.kind, settings.dynamics).get(settings.algorithm), "keys", ()
        )
        if self._changed("method", keys):
            self._method.objects = [self.field(name, **NARROW) for name in keys if name != "score"]
        # Jumps have their own noise. There ε only spaces the thresholds of particles, or is the file's own.
        wanted = (
            settings.dynamics != "jump" or "split" in keys or settings.loaded.model.epsilon != 1
        )
        self._noise.visible = wanted or (
            settings.error is not None and settings.error.key == "model.epsilon"
        )
        if self._changed(
            "numbers",
            names := (
                *(DYNAMICS[settings.dynamics].needs if settings.dynamics in DYNAMICS.names else ())[
                    ::-1
                ],
                "seed",
            ),
        ):
            self._numbers.objects = [
                self.field(name, **NARROW) for name in names if name in ("dt", "step", "seed")
            ]
        self._fields["score"].input.visible = self._suggestions.visible = (
            settings.kind != "stationary"
        )
        scores = dict(list(settings.loaded.scores.items())[:8])
        if (
            problem.event.kind == "hitting"
            and problem.dimension <= 2
            and problem.model.dynamics == "diffusion"
        ):
            scores |= {} if "committor" in scores.values() else {"committor": "committor"}
        if self._changed(
            "scores", scores := scores | ({"table": "table"} if settings.loaded.table else {})
        ):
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

    def _suggest(self, score: str, _: Any) -> None:
        self.settings.score = score

    def _show_dynamics(self) -> None:
        settings, count = self.settings, self.settings.drift_fields()
        names = settings.variable_names()
        labels = (
            [f"Drift of {name}" for name in names]
            if count == len(names)
            else ["Drift b, as a list"]
        )
        source = {"jump": "jumps", "metropolis": "potential"}.get(
            settings.dynamics, settings.dynamics_from
        )
        if self._changed("drift", (source, labels)):
            fields = [] if source == "drift" else [self.field(source)]
            for index, label in enumerate(labels * (not fields)):
                fields.append(
                    Field(
                        "model.drift",
                        label,
                        "",
                        partial(self._set_drift, index),
                        index if count > 1 else None,
                    )
                )
                self._fields[f"drift.{index}"] = fields[-1]
            self._dynamics.objects = fields
        for index, text in enumerate(settings.drifts):
            if field := self._fields.get(f"drift.{index}"):
                field.display(text)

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
                add = partial(self.settings.add_parameter, name)
                offer.objects = [button(f"Make {name} a slider", add, icon="tune")] if name else []
