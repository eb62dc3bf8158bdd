"""What every tab is."""

from collections.abc import Callable

import panel as pn
from panel.viewable import Viewable, Viewer

from raresim_core import Loss

from ..figures.figure import Figure
from ..session.jobs import Jobs
from ..session.settings import Settings

STALE = "The picture is of the last settings that worked. Mend the marked field to go on."


def area(name: str, *items: Viewable | Viewer) -> pn.Column:
    """A cell of the tab's grid, which its style sheet lays out."""
    return pn.Column(
        *items, css_classes=[name], sizing_mode="stretch_both", styles={"grid-area": name}
    )


class Changes:
    """Remembers what each part was last drawn from."""

    def __init__(self) -> None:
        self.drawn: dict[str, object] = {}

    def __call__(self, part: str, state: object = None) -> bool:
        is_new = part not in self.drawn or self.drawn[part] != state
        self.drawn[part] = state
        return is_new

    def forget(self, *parts: str) -> None:
        """With no parts, all of them."""
        for part in parts or list(self.drawn):
            self.drawn.pop(part, None)


class Tab:
    view: pn.Column

    def __init__(self, settings: Settings, jobs: Jobs, go_to: Callable[[str], None]) -> None:
        self.settings, self.jobs, self.go_to = settings, jobs, go_to
        self.revision: int | None = None  # of the settings that it shows
        self.changed = Changes()

    @property
    def figures(self) -> list[Figure]:
        raise NotImplementedError

    @property
    def shown_loss(self) -> Loss | None:
        """For a lesson to grade."""
        return None

    def frame(self, seconds: float) -> bool:
        """Returns whether anything changed."""
        if self.revision != self.settings.revision and self.settings.admitted:
            self.revision = self.settings.revision
            self.changed.forget()
            self.restart()
        return self.draw(seconds)

    def restart(self) -> None:
        raise NotImplementedError

    def draw(self, seconds: float) -> bool:
        raise NotImplementedError

    def leave(self) -> None:
        """Another tab is shown."""

    def script(self) -> list[str]:
        """Python that repeats what it shows, given `problem`."""
        raise NotImplementedError
