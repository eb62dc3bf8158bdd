"""The examples, and the blank starts for a model of one's own."""

import tomllib
from functools import cache

import raresim_core as rs
from raresim_core.problem import load_preset, preset_text

from ..style.theme import ASSETS

OWN_NAME = "My model"

example = cache(load_preset)


@cache
def titles() -> dict[str, str]:
    return {name: tomllib.loads(preset_text(name))["name"] for name in rs.presets()}


@cache
def blank_starts() -> tuple[rs.Problem, ...]:
    return tuple(rs.loads(path.read_bytes()) for path in sorted(ASSETS.glob("starts/*.toml")))
