"""One run as tables."""

import numpy as np

from ..problem import Problem, ProblemError, values
from ..problem.settings import read
from ..running.ensemble import MAX_RUNS, read_seed
from ..running.genealogy import living
from ..running.recording import WatchedParticles, WatchedPopulation, WatchedRun, WatchedSampler
from ..scores.replays import watch

MOST_ROWS = 5_000_000

Table = dict[str, np.ndarray]


def history(problem: Problem, seed: int, run: int = 0, *, every: int = 1) -> dict[str, Table]:
    """Replay one run, and give all that happened in it as tables.

    Args:
        problem: The problem that was run.
        seed: The seed that it was run with.
        run: Which run of that seed, counted from 0.
        every: Keep one point of the paths in this many.

    Returns:
        The tables `genealogy` and `paths`, each a dict of columns. The paths are those of the
        replicas alive at the end, or of all the particles. Weighted ensemble and cloning have a
        row in both for each walker at the end of each interval; in a long run, of every second or
        fourth, and so on. At equilibrium there is no genealogy.

    Raises:
        ProblemError: If an argument is wrong, or the paths have over five million points.

    Examples:
        >>> tables = rs.history(rs.load("double-well", replicas=10), seed=1, every=10)
        >>> list(tables["paths"])
        ['path no.', 'x', 't', 'score ξ']
    """
    watched = watch(problem, read_seed(seed), read("run", values.whole(0, MAX_RUNS), run))
    watched.finish()
    every = read("every", values.whole(1, 10**9), every)
    names = [*problem.model.variables, "t"]
    if problem.kind.has_threshold:
        names.append("Φ")
    if isinstance(watched, WatchedSampler):
        return _sampler_tables(watched, names, every)
    if isinstance(watched, WatchedParticles):
        return _particle_tables(watched, names, every)
    if isinstance(watched, WatchedPopulation):
        return _population_tables(watched, names, every)
    assert isinstance(watched, WatchedRun)
    return _replica_tables(watched, names, every)


def _named(points: np.ndarray, names: list[str]) -> Table:
    return dict(zip(names, points.T, strict=False))


def _sampler_tables(watched: WatchedSampler, names: list[str], every: int) -> dict[str, Table]:
    samples = watched.samples
    times, particles = (
        indices.ravel()[::every] for indices in np.indices(samples.points.shape[:2])
    )
    points = np.column_stack([samples.points[times, particles], samples.times[times]])
    paths = {
        "particle no.": particles,
        **_named(points, names),
        "cold share": samples.shares[times, particles, 0],
    }
    return {"paths": paths}


def _particle_tables(watched: WatchedParticles, names: list[str], every: int) -> dict[str, Table]:
    particles = watched.particles
    times = particles.points[:, watched.problem.dimension]
    genealogy = {
        "particle": np.arange(len(particles.firsts)),
        "parent": particles.parents,
        "threshold": particles.floors,
        "born": times[particles.firsts],
        "ended": times[particles.lasts],
        "fate": np.array(["going", "killed", "failed", "arrived"])[particles.fates],
    }
    paths = {"particle no.": particles.owners[::every], **_named(particles.points[::every], names)}
    return {"genealogy": genealogy, "paths": paths}


def _population_tables(
    watched: WatchedPopulation, names: list[str], every: int
) -> dict[str, Table]:
    generations = watched.history.generations
    if not generations:
        raise ProblemError("", "The run ended before its first resampling, so it has no history.")
    sizes = [len(one.scores) for one in generations]
    firsts = np.cumsum([0, *sizes])
    parents = [one.parents + first for one, first in zip(generations[1:], firsts, strict=False)]
    fates = np.concatenate([one.fates for one in generations])
    genealogy = {
        "walker": np.arange(firsts[-1]),
        "parent": np.concatenate([np.full(sizes[0], -1), *parents]),
        "generation": np.repeat(np.arange(len(sizes)), sizes),
        "log_weight": np.concatenate([one.log_weights for one in generations]),
        "fate": np.array(["failed", "going", "arrived"])[fates + 1],
    }
    paths = {
        "walker no.": genealogy["walker"],
        **_named(np.concatenate([one.points for one in generations]), names),
        "score ξ": np.concatenate([one.scores for one in generations]),
    }
    return {"genealogy": genealogy, "paths": {name: one[::every] for name, one in paths.items()}}


def _replica_tables(watched: WatchedRun, names: list[str], every: int) -> dict[str, Table]:
    entries = watched.entries
    alive = living(entries)
    if sum(map(watched.length, alive)) > MOST_ROWS * every:
        message = f"The paths have over {MOST_ROWS:,} points. Keep fewer, with every (--every)."
        raise ProblemError("every", message)
    genealogy = {"path": np.arange(len(entries))}
    genealogy |= {name: entries[name] for name in entries.dtype.names or ()}
    pieces = [watched.path(entry).points[::every] for entry in alive]
    points = np.concatenate([np.empty((0, len(names) + 1)), *pieces])
    paths = {
        "path no.": np.repeat(alive, [len(piece) for piece in pieces]),
        **_named(points, names),
        "score ξ": points[:, -1],
    }
    return {"genealogy": genealogy, "paths": paths}
