"""Transitions whose rates `exact` knows."""

import raresim_core as rs


def transition(model, avoid, target, score, **method):
    event = {"kind": "transition", "avoid": avoid, "target": target}
    return rs.Problem({"model": model, "event": event, "method": {"score": score, **method}})


def epidemic(size, edge, start=None, **method):
    jumps = f"1: 2*I*({size} - I)/{size}; -1: I"
    model = {"variables": "I", "dynamics": "jump", "jumps": jumps, "start": start or size // 2}
    return transition(model, f"I >= {edge}", "I <= 0", "-I", **method)


def wells(**changes):
    return rs.load("double-well-rate", window=None).replace(changes)


# A methyl group with two resting angles, in joules, kilograms and seconds.
ROTOR = {
    "variables": "phi",
    "dynamics": "underdamped",
    "potential": "3e-21*(1 - cos(2*phi))",
    "periodic": {"phi": ["-pi", "pi"]},
    "mass": 2e-46,
    "friction": 1e13,
    "epsilon": 6e-22,
    "dt": 1e-14,
    "start": 3.14,
}


def rotor():
    return transition(ROTOR, "cos(phi) < -0.95", "cos(phi) > 0.95", "cos(phi)")
