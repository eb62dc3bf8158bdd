"""The settings. The file format, `--set` and the page's widgets all come from their `Key`s.

Those here are shared by several events, dynamics or algorithms, or were released as attributes. Any
other stands in the file of what uses it, under `new_keys`, and joins `KEYS` when that is
registered.
"""

from collections.abc import Callable, Iterable
from dataclasses import MISSING, dataclass, field, fields
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

from . import values
from .formula.sites import Field, fields_in

MAX_PATHS = 10**9

Value = TypeVar("Value")


class Key(NamedTuple, Generic[Value]):
    table: str  # model, event or method
    name: str
    read: values.Reader[Value]
    label: str  # in the page
    doc: str
    default: Value

    @property
    def path(self) -> str:
        return f"{self.table}.{self.name}"


AnyKey = Key[Any]


@dataclass(frozen=True, kw_only=True)
class KeyTable:
    """One of a problem's three tables.

    `section[key]` is a key's value, and so is the attribute of its name.
    """

    # The new keys that were given.
    added: tuple[tuple[str, Any], ...] = field(default=(), repr=False)

    def __getitem__(self, key: Key[Value]) -> Value:
        return self.values().get(key.name, key.default)

    def values(self) -> dict[str, Any]:
        """The values by name. A new key is there only if it was given."""
        declared = {name: value for name, value in vars(self).items() if name != "added"}
        return declared | dict(self.added)

    if not TYPE_CHECKING:  # which would stop the checking of every attribute's name

        def __getattr__(self, name: str) -> Any:
            if name in KEYS and isinstance(self, TABLES[KEYS[name].table]):
                return self[KEYS[name]]
            raise AttributeError(f"{type(self).__name__} has no key {name!r}")


def key(read: values.Reader[object], label: str, doc: str, default: object = MISSING) -> Any:
    return field(default=default, metadata={"read": read, "label": label, "doc": doc})


@dataclass(frozen=True, kw_only=True)
class Model(KeyTable):
    """By default the process dX = b(X) dt + √ε σ(X) dW, stepped by Euler–Maruyama."""

    dynamics: str = key(values.word, "Dynamics", "How the state moves.", "diffusion")
    variables: tuple[str, ...] = key(values.names, "Variables", "The names of the coordinates.")
    potential: str | None = key(
        values.function, "Potential V", "The landscape. The drift is minus its gradient.", None
    )
    drift: tuple[str, ...] | None = key(
        values.functions,
        "Drift b",
        "The velocity without noise: one formula for each variable.",
        None,
    )
    sigma: values.Sigma | None = key(
        values.sigma,
        "Noise shape σ",
        "A number or formula, a list (the diagonal), or a list of rows. "
        "It is √2 with a potential and 1 with a drift, unless given.",
        None,
    )
    step: float | None = key(
        values.positive, "Move size", "The longest move that Metropolis proposes.", None
    )
    jumps: tuple[values.Jump, ...] | None = key(
        values.jumps, "Jumps", "Each jump's change and its rate, as in 1: n; -1: k.", None
    )
    epsilon: float = key(
        values.positive,
        "Noise ε",
        "The noise's strength. Less makes the event rarer. Jumps need none.",
        1.0,
    )
    dt: float | None = key(values.positive, "Time step dt", "The time that one step takes.", None)
    start: tuple[float, ...] = key(
        values.start,
        "Start x₀",
        "Where paths begin: a number for each variable, in order or by name.",
    )
    window: values.Window | None = key(
        values.intervals,
        "Window",
        "[low, high] for each variable. It bounds plots and grids, never the process. Optional.",
        None,
    )

    @property
    def fields(self) -> tuple[Field, ...]:
        """Where each field lies among the variables: its `name`, `first` index and `size`."""
        return fields_in(self.variables)


@dataclass(frozen=True, kw_only=True)
class Event(KeyTable):
    """What is rare. A key that its kind does not use is ignored."""

    kind: str = key(values.word, "Event", "The kind of event.", "hitting")
    avoid: str | None = key(
        values.function, "A, where a path fails", "The set to avoid, such as x <= -1.", None
    )
    target: str | None = key(
        values.function, "B, the target", "The set to reach, such as x >= 1.", None
    )
    domain: str | None = key(
        values.function, "Domain to leave", "The set to leave, such as -1 < x < 1.", None
    )
    observable: str | None = key(
        values.function, "Observable Φ", "The formula that must pass the threshold.", None
    )
    threshold: float | None = key(
        values.real, "Threshold a", "The number that the observable must exceed.", None
    )
    horizon: float | None = key(
        values.positive, "Horizon T", "The time at which a path ends.", None
    )
    mean_of: str | None = key(
        values.formula,
        "Or the mean of",
        "A formula whose Gibbs mean is wanted, in place of the target's.",
        None,
    )
    risk: str | None = key(
        values.formula,
        "Or the risk F",
        "A formula F: the Gibbs mean of exp(−F/ε) is wanted instead.",
        None,
    )


@dataclass(frozen=True, kw_only=True)
class Method(KeyTable):
    """The algorithm and its settings. One that the algorithm does not use is ignored."""

    algorithm: str = key(values.word, "Algorithm", "How the probability is estimated.", "ams")
    score: str | None = key(
        values.function,
        "Score ξ",
        "How far a path has got: a formula that is larger nearer the event.",
        None,
    )
    threshold_path: str | None = key(
        values.formula,
        "Threshold path",
        "For the score timed: a formula in t that ends at the threshold.",
        None,
    )
    replicas: int = key(
        values.whole(1, MAX_PATHS), "Replicas N", "The paths that one run keeps.", 100
    )
    kill: int = key(
        values.whole(1, MAX_PATHS), "Kill k", "The least number killed in an iteration.", 1
    )
    levels: int | tuple[float, ...] | None = key(
        values.levels,
        "Levels",
        "A list of levels, or how many to place. Entering B is always the last stage. Optional.",
        None,
    )
    split: int = key(
        values.whole(2, 1000),
        "Split R",
        "A particle that crosses a threshold becomes this many.",
        4,
    )
    score_scale: float = key(
        values.positive,
        "Scale of ξ",
        "It multiplies the score. Below 1 there are fewer particles.",
        1.0,
    )
    temperatures: int | tuple[float, ...] = key(
        values.ladder,
        "Temperatures",
        "How many, each twice the last; or the list of α, falling from 1.",
        4,
    )
    swap_rate: float = key(values.positive, "Swap rate", "Attempted swaps per unit time.", 100.0)
    burn_in: float = key(values.share, "Burn-in", "The share of the horizon that is left out.", 0.1)
    max_steps: int | None = key(
        values.whole(1, 10**18), "Step limit", "The most steps in one run. Optional.", None
    )

    @property
    def ladder(self) -> tuple[float, ...]:
        """α for each temperature ε/α."""
        given = self.temperatures
        return given if isinstance(given, tuple) else tuple(0.5**rung for rung in range(given))


TABLES: dict[str, type] = {"model": Model, "event": Event, "method": Method}

KEYS: dict[str, AnyKey] = {
    entry.name: Key(table, entry.name, default=entry.default, **entry.metadata)
    for table, declaration in TABLES.items()
    for entry in fields(declaration)
    if entry.metadata
}

# A parameter gives way to one of these when a change names it bare, and wins over any later key.
FIRST_KEYS = frozenset(KEYS)

# Each registers further keys. The algorithms are slow to import, so they wait until a key is not
# found.
late_keys: list[Callable[[], object]] = []


def add_keys(keys: Iterable[AnyKey]) -> None:
    for one in keys:
        if KEYS.setdefault(one.name, one) != one:
            raise ValueError(
                f"There is already a key {one.name!r}. Use that one, or choose another name."
            )


def remove_keys(keys: Iterable[AnyKey]) -> None:
    for one in keys:
        KEYS.pop(one.name, None)


def find_key(name: str) -> AnyKey | None:
    if name not in KEYS:
        for register in late_keys:
            register()
    return KEYS.get(name)


def keys_under(table: str) -> list[str]:
    return [name for name, one in KEYS.items() if one.table == table]
