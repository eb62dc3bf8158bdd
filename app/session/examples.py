"""The examples, and the blank starts for a model of one's own."""

import math
import tomllib
from functools import cache

import raresim_core as rs
from raresim_core.problem.files.sbml.taking import take_sbml
from raresim_core.problem.loading import load_preset, preset_text
from raresim_core.problem.settings import normalized

from ..style.theme import ASSETS

OWN_NAME = "My model"

example = cache(load_preset)


@cache
def titles() -> dict[str, str]:
    return {name: tomllib.loads(preset_text(name))["name"] for name in rs.presets()}


@cache
def blank_starts() -> tuple[rs.Problem, ...]:
    return tuple(rs.loads(path.read_bytes()) for path in sorted(ASSETS.glob("starts/*.toml")))


def from_sbml(content: bytes) -> rs.Problem:
    """SBML holds no event, so it gets one to type over: that its first species grows well."""
    tables = normalized({"name": OWN_NAME, "model": {"sbml": content}})
    notes = " ".join(note.sentence for note in take_sbml(tables))
    event = {"kind": "exit", "horizon": 10}
    species = next(iter(tables["model"]["start"]))
    problem = rs.Problem(tables | {"event": event | {"domain": f"{species} < 1e15"}})
    count = problem.model.start[problem.model.variables.index(species)]
    bound = round(count + 5 * math.sqrt(count + 1))
    changes = {"event.domain": f"{species} < {bound}", "method.score": species}
    return problem.replace(changes | {"description": notes})
