"""Every fault in the fields at once. A `Problem` names only its first."""

from collections.abc import Mapping
from copy import copy
from typing import Any

from raresim_core import Problem, ProblemError
from raresim_core.problem import values
from raresim_core.problem.dynamics import DYNAMICS
from raresim_core.problem.keys import KEYS

MOST, MOST_UNKNOWN = 8, 12


def _is_its_own(error: ProblemError, tables: Mapping[str, Any]) -> bool:
    """Whether the text is at fault whatever stands in the other fields."""
    table, _, name = error.key.partition(".")
    given = tables.get(table, {}).get(name)
    if error.position is not None or given is None:
        return True
    try:
        (values.real if table == "parameters" else KEYS[name].read)(given)
    except ProblemError:
        return True
    return False


def unknown_names(tables: Mapping[str, Any]) -> list[str]:
    """The names that must become parameters before the formulas can be read."""
    found: list[str] = []
    while len(found) < MOST_UNKNOWN:
        try:
            Problem({**tables, "parameters": tables["parameters"] | dict.fromkeys(found, "1")})
        except ProblemError as error:
            if error.unknown_name and error.unknown_name not in found:
                found.append(error.unknown_name)
                continue
        break
    return found


def all_faults(
    first: ProblemError, tables: Mapping[str, Any], last_sound: Problem, variable: str
) -> list[ProblemError]:
    """The first fault, and those in other fields.

    Each faulty text gives way to one that can be read, so that the next is reached.
    """
    trial = {name: copy(table) for name, table in tables.items()}
    sound = last_sound.settings()
    found, error = [first], first
    tried: dict[tuple[str, int | None], list[object]] = {}
    for _ in range(4 * MOST):
        table, _, name = error.key.partition(".")
        if name not in trial.get(table, {}) or name == "variables" or len(found) == MOST:
            break
        plain = [variable, f"{variable} > 1e99", "1"]
        is_entry = error.index is not None and isinstance(trial[table][name], list)
        earlier = [] if is_entry else [sound.get(table, {}).get(name)]
        if earlier == [None] and any(name in dynamics.written_as for dynamics in DYNAMICS):
            earlier = []  # to leave out the model would be a fault of its own
        stand_ins = tried.setdefault(
            (error.key, error.index if is_entry else None), earlier + plain
        )
        if not stand_ins:
            break
        if is_entry:
            trial[table][name] = entries = list(trial[table][name])
            entries[error.index or 0] = stand_ins.pop(0)
        else:
            trial[table][name] = stand_ins.pop(0)
        try:
            Problem(trial)
            break
        except ProblemError as further:
            error = further
        is_new = (error.key, error.index) not in tried and (error.key, None) not in tried
        if is_new and _is_its_own(error, tables):
            found.append(error)
    return found
