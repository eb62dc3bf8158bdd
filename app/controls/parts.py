"""What a form is made of. Each part is plain data for `assets/form.js`, and what it does when used.

Only `Markup.html`, `Text.math` and `Card.picture` are read as HTML, so a user's text is safe in
every other attribute.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple


class File(NamedTuple):
    name: str
    content: bytes


class Slider(NamedTuple):
    """A slider beside a text field.

    Its range grows to hold what is typed, and is set afresh when `epoch` changes.
    """

    epoch: int
    ends: tuple[float, float] | None = None
    log: bool = False


@dataclass
class Part:
    label: str = ""
    _: KW_ONLY
    key: str = ""  # tells it from the others in its form, if the label does not
    look: str = ""  # classes of `assets/controls.css`
    help: str = ""
    disabled: bool = False


@dataclass
class Note(Part):
    """A paragraph, whose text is the label."""


@dataclass
class Markup(Part):
    html: str = ""


@dataclass
class Progress(Part):
    share: float = 0.0


@dataclass
class Copyable(Part):
    text: str = ""


@dataclass
class Button(Part):
    """A button. If `act` returns a `File`, the browser saves it."""

    act: Callable[[], object] | None = None
    pressed: bool | None = None
    icon: str = ""


@dataclass
class Card(Button):
    picture: str = ""


@dataclass
class Upload(Part):
    act: Callable[[bytes], object] | None = None


@dataclass
class Select(Part):
    options: Sequence[str] = ()
    value: str = ""
    act: Callable[[str], object] | None = None


@dataclass
class Text(Part):
    """A text field. It takes effect on Enter, on leaving, or after a pause unless it `waits`."""

    value: str = ""
    act: Callable[[str], object] | None = None
    placeholder: str = ""
    error: str = ""
    math: str = ""
    slider: Slider | None = None
    has_lines: bool = False
    waits: bool = False
    leads: bool = False  # a phone's settings first open on it


@dataclass
class Group(Part):
    parts: Sequence[Part] = ()


@dataclass
class Section(Group):
    """The visitor folds it. It unfolds by itself at each new `reason`."""

    reason: str = ""
    summary: str = ""  # what it holds, shown while it is folded


@dataclass
class Dialog(Group):
    """A window over the page.

    It is open for as long as it is in the form. `act` is called to close it.
    """

    act: Callable[[], object] | None = None


def select(
    label: str, options: Mapping[str, str], value: str, act: Callable[[str], object], look: str = ""
) -> Select:
    """A list to choose from.

    `options` holds names by their titles, and `value` and `act` are in names.
    """
    shown = next((title for title, name in options.items() if name == value), "")
    return Select(label, list(options), shown, lambda title: act(options[title]), look=look)
