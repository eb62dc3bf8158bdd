"""A problem's settings as a person would type them."""

from raresim_core import Problem
from raresim_core.problem import values
from raresim_core.problem.dynamics import REACTIONS
from raresim_core.problem.keys import KEYS

DRIFT_FIELDS = 8  # with more variables the drift is typed as one list
FILE_KEYS = ("sbml",)  # they are uploaded, since typed text never names a file
IN_LINES = (REACTIONS.name,)


def as_text(value: object, bare: bool = False) -> str:
    """A `bare` list has no brackets."""
    if isinstance(value, values.ByName):
        return ", ".join(f"{name} = {as_text(entry)}" for name, entry in value)
    if isinstance(value, tuple) and value and isinstance(value[0], values.Jump):
        return "; ".join(f"{as_text(jump.change, bare=True)}: {jump.rate}" for jump in value)
    if isinstance(value, tuple | list):
        entries = ", ".join(as_text(entry) for entry in value)
        return entries if bare and len(value) else f"[{entries}]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)


def typed_keys() -> list[str]:
    """Those that have one text each."""
    return [name for name in KEYS if name not in ("drift", *FILE_KEYS)]


def drift_texts(formulas: list[str]) -> list[str]:
    return formulas if len(formulas) <= DRIFT_FIELDS else [as_text(formulas)]


def texts_of(problem: Problem) -> dict[str, object]:
    """The model is as it was typed, and not as it is spelled out."""
    model = problem.settings()["model"] | {"dynamics": problem.dynamics.name}
    texts: dict[str, object] = {}
    for name in typed_keys():
        key = KEYS[name]
        if key.table != "model":
            texts[name] = as_text(getattr(problem, key.table)[key])
        elif name not in model:
            texts[name] = ""
        elif name in IN_LINES:
            texts[name] = "\n".join(model[name])
        else:
            value = key.read(model[name])
            is_one_number = isinstance(value, tuple) and [*map(type, value)] == [float]
            texts[name] = as_text(value, is_one_number or name in ("variables", "start"))
    drift = model.get("drift") or [""] * len(model.get("variables") or problem.model.variables)
    ways = (*problem.dynamics.written_as, "potential", "drift")
    return texts | {
        "title": problem.name,
        "drifts": drift_texts([str(formula) for formula in drift]),
        "dynamics_from": next(name for name in ways if name in model),
        "set_aside": "",
        "scores": dict(problem.scores),
        "parameters": {name: as_text(value) for name, value in problem.parameters.items()},
    }
