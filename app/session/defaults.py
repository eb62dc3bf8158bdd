"""Settings that make a newly chosen kind of event, or of dynamics, work at once. Nothing typed is replaced."""

from raresim_core import Problem
from raresim_core.methods import algorithms_for
from raresim_core.problem.dynamics import DYNAMICS
from raresim_core.problem.events import EVENTS
from raresim_core.problem.geometry.frame import frame


def missing_texts(
    problem: Problem, kind: str, dynamics: str, texts: dict[str, str]
) -> dict[str, str]:
    """`problem` is the last that worked."""
    model, (low, high) = problem.model, frame(problem)[0]
    x, start = model.variables[0], model.start[0]
    near, far = (
        float(f"{start + share * (end - start):.3g}") for share, end in ((0.3, low), (0.6, high))
    )
    units = [
        ", ".join(str(sign * (other == name)) for other in model.variables)
        for name in model.variables
        for sign in (1, -1)
    ]
    defaults = {
        **{
            "avoid": f"{x} <= {near}",
            "target": f"{x} >= {far}",
            "domain": f"{x} < {far}",
            "observable": x,
        },
        **{
            "threshold": str(far),
            "horizon": f"{(100_000 if kind == 'stationary' else 1000) * (model.dt or 0.01):g}",
        },
        **{
            "dt": "0.01",
            "step": "0.1",
            "potential": " + ".join(f"{name}^2/2" for name in model.variables),
        },
        "jumps": "; ".join(f"{unit}: 1" for unit in units),
    }
    needed = {*EVENTS[kind].needs, *DYNAMICS[dynamics].needs}
    needed |= (
        {"potential"}
        if dynamics == "diffusion" and (kind == "stationary" or not model.drift)
        else set()
    )
    found = {name: defaults[name] for name in needed if not texts[name].strip()}
    fitting = algorithms_for(kind, dynamics)
    if texts["algorithm"] not in fitting and fitting:
        found["algorithm"] = next(iter(fitting))
    timed = kind in ("terminal", "average")
    if kind != "stationary" and (
        not texts["score"].strip() or (texts["score"] in ("timed", "vanilla") and not timed)
    ):
        found["score"] = "timed" if timed else x
    return found
