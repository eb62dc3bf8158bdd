"""Any number of controls for the price of one model. What a page costs goes with its models."""

import json
from base64 import b64decode, b64encode
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import param
from panel.custom import JSComponent

from .parts import File, Group, Part, Select, Text, Upload

MAX_UPLOAD = 16_000_000
MAX_TEXT = 1_000_000


def flattened(parts: Iterable[Part]) -> Iterator[Part]:
    for part in parts:
        yield part
        if isinstance(part, Group):
            yield from flattened(part.parts)


def _key(part: Part) -> str:
    return f"{type(part).__name__} {part.key or part.label}"


def _as_data(part: Part) -> dict[str, object]:
    data = {name: value for name, value in vars(part).items() if value not in ("", None)}
    data.pop("act", None)
    if isinstance(part, Group):
        data["parts"] = [_as_data(inner) for inner in part.parts]
    return data | {"type": type(part).__name__, "key": _key(part)}


class Form(JSComponent):
    """The browser numbers its messages, and keeps what was typed until `seen` has caught up.

    A form with a `place` gets its unseen edits again after a lost connection. `after` is called
    after each use, with whether that only continued a slider's move.
    """

    state = param.String('{"parts": [], "seen": 0}')

    _esm = "export function render({ model }) { return raresim.form(model) }"

    def __init__(
        self, place: str = "", after: Callable[[bool], None] | None = None, **layout: Any
    ) -> None:
        super().__init__(**{"margin": 0} | layout)
        self._place, self._after = place, after
        self._parts: list[Part] = []
        self._seen, self._upload = 0, b""

    @property
    def parts(self) -> list[Part]:
        return list(flattened(self._parts))

    def show(self, parts: Iterable[Part]) -> None:
        self._parts = list(parts)
        data = [_as_data(part) for part in self._parts]
        self.state = json.dumps({"parts": data, "seen": self._seen, "place": self._place})

    def _handle_msg(self, message: dict[str, Any]) -> None:
        part = next((one for one in self.parts if _key(one) == message["key"]), None)
        try:
            if part is not None and not part.disabled:
                self._use(part, str(message.get("value", "")), bool(message.get("more")))
        finally:
            self._seen = int(message["number"])
            if self._after is not None:
                self._after(bool(message.get("continues")))
            self.show(self._parts)

    def _use(self, part: Part, value: str, more: bool) -> None:
        if (act := getattr(part, "act", None)) is None:
            return
        if isinstance(part, Upload):
            # It comes in pieces, since a websocket's message is limited. Readers refuse the excess.
            self._upload = (self._upload + b64decode(value))[: MAX_UPLOAD + 1]
            if not more:
                content, self._upload = self._upload, b""
                act(content)
        elif isinstance(part, Text | Select):
            if isinstance(part, Text) or value in part.options:
                part.value = value[:MAX_TEXT]
                act(part.value)
        elif isinstance(file := act(), File):
            self.hand_over(file)

    def hand_over(self, file: File) -> None:
        """The browser saves it."""
        self._send_msg({"name": file.name, "content": b64encode(file.content).decode()})
