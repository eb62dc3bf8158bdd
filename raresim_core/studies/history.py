"""One run as tables."""

import numpy as np

from ..problem import Problem, ProblemError, values
from ..problem.settings import read
from ..running.arguments import MAX_RUNS, read_seed
from ..running.watching.genealogy import living
from ..running.watching.particles import WatchedParticles
from ..running.watching.samples import WatchedSampler
from ..scores.replays import watch

MOST_ROWS = 5_000_000


def history(
    problem: Problem, seed: int, run: int = 0, *, every: int = 1
) -> dict[str, dict[str, np.ndarray]]:
    """One run as tables of columns: its `genealogy`, and the `paths` that are alive at its end.

    A path keeps one point in `every`. A run of particles gives all of them; one at equilibrium, only `paths`.
    """
    watched = watch(problem, read_seed(seed), read("run", values.whole(0, MAX_RUNS), run))
    watched.finish()
    every = read("every", values.whole(1, 10**9), every)
    names = [
        *problem.model.variables,
        "t",
        *["Φ"] * (problem.event.kind in ("terminal", "average")),
    ]

    def named(points: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(names, points.T, strict=False))

    if isinstance(watched, WatchedSampler):
        samples = watched.samples
        times, particles = (
            array.ravel()[::every] for array in np.indices(samples.points.shape[:2])
        )
        points = np.column_stack([samples.points[times, particles], samples.times[times]])
        return {
            "paths": {
                "particle no.": particles,
                **named(points),
                "cold share": samples.shares[times, particles, 0],
            }
        }
    if isinstance(watched, WatchedParticles):
        found = watched.particles
        times = found.points[:, problem.dimension]
        family = {
            "particle": np.arange(len(found.firsts)),
            "parent": found.parents,
            "threshold": found.floors,
        }
        fates = np.array(["going", "killed", "failed", "arrived"])[found.fates]
        return {
            "genealogy": family
            | {"born": times[found.firsts], "ended": times[found.lasts], "fate": fates},
            "paths": {"particle no.": found.owners[::every], **named(found.points[::every])},
        }
    entries, alive = watched.entries, living(watched.entries)
    if sum(map(watched.length, alive)) > MOST_ROWS * every:
        raise ProblemError(
            "every", f"The paths have over {MOST_ROWS:,} points. Keep fewer, with every (--every)."
        )
    paths = [watched.path(entry).points[::every] for entry in alive]
    points = np.concatenate([np.empty((0, len(names) + 1)), *paths])
    return {
        "genealogy": {
            "path": np.arange(len(entries)),
            **{name: entries[name] for name in entries.dtype.names},
        },
        "paths": {
            "path no.": np.repeat(alive, [*map(len, paths)]),
            **named(points),
            "score ξ": points[:, -1],
        },
    }
