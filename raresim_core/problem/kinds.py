"""Which dynamics and which event some settings name, and whether they give all that those need."""

from . import values
from .declarations import Definition, Dynamics, EventKind
from .dynamics import DYNAMICS
from .errors import ProblemError
from .events import EVENTS
from .keys import KEYS
from .settings import Settings, missing, read

MAX_HORIZON_STEPS = 10**11


def dynamics_for(model: Settings) -> Dynamics:
    """The one that is named, or else the one that a key implies."""
    implied = (one.name for one in DYNAMICS if not model.keys().isdisjoint(one.implied_by))
    name = model.get("dynamics", next(implied, KEYS["dynamics"].default))
    return DYNAMICS[read("model.dynamics", values.one_of(DYNAMICS.names), name)]


def event_named(name: str) -> EventKind:
    return EVENTS[read("event.kind", values.one_of(EVENTS.names), name)]


def require_keys(problem: Definition) -> None:
    for name in problem.dynamics.needs + problem.kind.required(problem.event):
        key = KEYS[name]
        if getattr(problem, key.table)[key] is None:
            raise missing(name)
    if problem.kind.has_clock and problem.dynamics.has_time_step:
        assert problem.event.horizon is not None
        if not 1 - 1e-9 <= problem.event.horizon / problem.dt <= MAX_HORIZON_STEPS:
            span = f"from one step of dt = {problem.dt:g} to {MAX_HORIZON_STEPS:.0e} steps"
            raise ProblemError("event.horizon", f"The horizon must be {span}. Change it, or dt.")
