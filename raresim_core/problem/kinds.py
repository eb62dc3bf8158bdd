"""The dynamics and the event that settings name, and the keys that those lack or do not use."""

from collections.abc import Iterable, Mapping

from . import values
from .declarations import Definition, Dynamics, EventKind
from .dynamics import DYNAMICS
from .errors import Caution, ProblemError
from .events import EVENTS
from .keys import KEYS, Event
from .settings import Settings, changed, missing, read


def dynamics_for(model: Settings) -> Dynamics:
    """The dynamics that is named, or that a key implies, or else the first that is written so."""
    implied = [one.name for one in DYNAMICS if not model.keys().isdisjoint(one.implied_by)]
    implied += [one.name for one in DYNAMICS if not model.keys().isdisjoint(one.written_as)]
    name = model.get("dynamics", implied[0] if implied else KEYS["dynamics"].default)
    return DYNAMICS[read("model.dynamics", values.one_of(DYNAMICS.names), name)]


def event_named(name: str) -> EventKind:
    return EVENTS[read("event.kind", values.one_of(EVENTS.names), name)]


def require_keys(problem: Definition) -> None:
    for name in problem.dynamics.needs + problem.kind.required(problem.event):
        key = KEYS[name]
        if getattr(problem, key.table)[key] is None:
            raise missing(name)
    problem.clock.check(problem.deadline)


def keys_without_effect(tables: Settings) -> list[str]:
    """The keys that are given under [model] and [event], and that those do not use."""
    model, event = (
        {name: value for name, value in tables[table].items() if value is not None}
        for table in ("model", "event")
    )
    used = dynamics_for(model).keys_in_use(model)
    used |= event_named(event.get("kind") or Event().kind).keys_in_use(event)
    return [name for name in (*model, *event) if name not in used]


def left_behind(
    before: Settings, changes: Mapping[str, object], already: Iterable[str]
) -> frozenset[str]:
    """The keys that these changes do not name, and that had an effect or were `already` left.

    If one has no effect afterwards, that is no slip: another event or dynamics was asked for.
    """
    named = changed({"parameters": before.get("parameters")}, changes)
    try:
        unused = set(keys_without_effect(before)).difference(already)
    except ProblemError:  # the changes mend the file
        return frozenset()
    return frozenset((*before["model"], *before["event"])) - {
        *unused,
        *named["model"],
        *named["event"],
    }


def unused_key(problem: Definition, name: str) -> Caution:
    is_model = KEYS[name].table == "model"
    kind, others = (problem.dynamics, DYNAMICS) if is_model else (problem.kind, EVENTS)
    users = [f'"{one.name}"' for one in others if name in one.keys_in_use({})]
    what = "dynamics" if is_model else "kind"
    way = kind.way_to_use(problem, name) or f"To use it, choose the {what} {' or '.join(users)}."
    sentence = (
        f"'{name}' has no effect here, so the answer is that of the problem without it. "
        f"{way} Otherwise remove it."
    )
    return Caution("unused-key", sentence)
