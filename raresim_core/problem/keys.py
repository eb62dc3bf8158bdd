"""Every setting, declared once. The file format, `--set` and the page's widgets all come from here."""

from collections.abc import Callable
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, NamedTuple

from . import values

MAX_PATHS = 10**9


class Key(NamedTuple):
    table: str
    name: str
    read: Callable[[Any], Any]
    label: str
    doc: str
    default: Any

    @property
    def path(self) -> str:
        return f"{self.table}.{self.name}"


def key(read: Callable[[Any], Any], label: str, doc: str, default: Any = MISSING) -> Any:
    return field(default=default, metadata={"read": read, "label": label, "doc": doc})


@dataclass(frozen=True, kw_only=True)
class Model:
    """The process dX = b(X) dt + √ε σ(X) dW, stepped by Euler–Maruyama."""

    variables: tuple[str, ...] = key(values.names, "Variables", "The names of the coordinates.")
    potential: str | None = key(values.formula, "Potential V", "The landscape. The drift is minus its gradient.", None)
    drift: tuple[str, ...] | None = key(
        values.formulas, "Drift b", "The velocity without noise: one formula for each variable.", None
    )
    sigma: values.Sigma | None = key(
        values.sigma,
        "Noise shape σ",
        "A number or formula, a list (the diagonal), or a list of rows. "
        "It is √2 with a potential and 1 with a drift, unless given.",
        None,
    )
    epsilon: float = key(values.positive, "Noise ε", "The noise's strength. Less makes the event rarer.")
    dt: float = key(values.positive, "Time step dt", "The step of the Euler–Maruyama scheme.")
    start: tuple[float, ...] = key(values.reals, "Start x₀", "Where paths begin: a number for each variable.")
    window: tuple[tuple[float, float], ...] | None = key(
        values.intervals,
        "Window",
        "[low, high] for each variable. It bounds plots and grids, never the process. Optional.",
        None,
    )


@dataclass(frozen=True, kw_only=True)
class Event:
    """The process enters the target B before the set A."""

    kind: str = key(values.word, "Kind", "The kind of event.", "hitting")
    avoid: str = key(values.formula, "A, where a path fails", "The set to avoid, as a condition like x <= -1.")
    target: str = key(values.formula, "B, the target", "The set to reach, as a condition like x >= 1.")


@dataclass(frozen=True, kw_only=True)
class Method:
    """The algorithm and its settings. One that the algorithm does not use is ignored."""

    algorithm: str = key(values.word, "Algorithm", "How the probability is estimated.", "ams")
    score: str | None = key(
        values.formula, "Score ξ", "How far a path has got: a formula that is larger nearer B.", None
    )
    replicas: int = key(values.whole(1, MAX_PATHS), "Replicas N", "The paths that one run keeps.", 100)
    kill: int = key(values.whole(1, MAX_PATHS), "Kill k", "The least number killed in an iteration.", 1)
    levels: int | tuple[float, ...] | None = key(
        values.levels,
        "Levels",
        "A list of levels, or how many to place. Entering B is always the last stage. Optional.",
        None,
    )
    max_steps: int | None = key(values.whole(1, 10**18), "Step limit", "The most steps in one run. Optional.", None)


TABLES: dict[str, type] = {"model": Model, "event": Event, "method": Method}

KEYS = {
    entry.name: Key(table, entry.name, default=entry.default, **entry.metadata)
    for table, declaration in TABLES.items()
    for entry in fields(declaration)
}

# Keys of the format that no algorithm here uses. A file may hold them, and they are saved back as they came.
UNUSED = {
    "model": ("dynamics", "step", "jumps"),
    "event": ("domain", "horizon", "observable", "threshold"),
    "method": ("split", "temperatures", "swap_rate", "burn_in", "threshold_path"),
}
