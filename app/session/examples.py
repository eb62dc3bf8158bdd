"""The examples, and the blank starts for a model of one's own."""

from functools import cache

import raresim_core as rs
from raresim_core.problem.loading import load_preset, preset_titles

from ..style.theme import ASSETS

OWN_NAME = "My model"

example = cache(load_preset)
titles = cache(preset_titles)


@cache
def blank_starts() -> tuple[rs.Problem, ...]:
    return tuple(rs.loads(path.read_bytes()) for path in sorted(ASSETS.glob("starts/*.toml")))
