"""An SBML file holds no event. It opens on a placeholder that trial paths have shown can happen."""

from textwrap import shorten

import numpy as np

import raresim_core as rs
from raresim_core.problem.files import take_sbml
from raresim_core.problem.formula import evaluate_all, walk
from raresim_core.problem.settings import normalized

from .examples import OWN_NAME

PLACEHOLDER = (
    "SBML holds no event, so the one below is a placeholder: a count gets as far as only a "
    "few of a hundred trial paths did. Type your own over it."
)
LONGEST_NOTES = 900  # characters
PATHS, JUMPS = 100, 200
MOST_WORK = 300_000  # operations of the rates, times jumps; the page waits meanwhile
MOST_SPECIES = 200  # that are followed


def from_sbml(content: bytes) -> rs.Problem:
    tables = normalized({"name": OWN_NAME, "model": {"sbml": content}})
    notes = [note.sentence for note in take_sbml(tables)]
    species = next(iter(tables["model"]["start"]))
    event = {"kind": "exit", "horizon": 1, "domain": f"{species} < 1e300"}
    problem = rs.Problem(tables | {"event": event, "method": {"score": species}})
    said = shorten(" ".join([PLACEHOLDER, *notes]), LONGEST_NOTES, placeholder=" …")
    return problem.replace(_placeholder(problem), description=said)


def _trial_paths(problem: rs.Problem) -> tuple[np.ndarray, np.ndarray]:
    """Times [jump, path], and how far each count has moved by then [jump, path, species].

    A path that can make no jump, or whose rates are undefined, has the time ∞ from there on. They
    are made in NumPy, since a file that is past the page's limits must not be compiled.
    """
    model, trees, random = problem.model, problem.formulas.rates, np.random.default_rng(0)
    changes = np.array([jump.change for jump in model.jumps or ()])
    states, now = np.tile(np.array(model.start), (PATHS, 1)), np.zeros(PATHS)
    times, moves = [], []
    for _ in range(np.clip(MOST_WORK // len(list(walk(trees))), 5, JUMPS)):
        known = {**problem.parameters, **dict(zip(model.variables, states.T, strict=True))}
        rates = np.array([np.broadcast_to(rate, PATHS) for rate in evaluate_all(trees, known)])
        is_sound = (np.isfinite(rates) & (rates >= 0)).all(axis=0)
        sums = np.where(is_sound & (rates > 0), rates, 0).cumsum(axis=0)
        with np.errstate(divide="ignore"):
            now = now + random.exponential(size=PATHS) / sums[-1]
        chosen = (sums > random.uniform(size=PATHS) * sums[-1]).argmax(axis=0)
        states = states + changes[chosen] * np.isfinite(now)[:, None]
        times.append(now)
        moves.append((states - model.start)[:, :MOST_SPECIES])
    return np.array(times), np.array(moves)


def _placeholder(problem: rs.Problem) -> dict[str, object]:
    """Of all the counts, up or down, the one whose farthest paths stand out most from the usual."""
    times, moves = _trial_paths(problem)
    jumps = np.isfinite(times).sum(axis=0)
    if not jumps.any():
        raise rs.ProblemError(
            "model.sbml",
            "No reaction can happen at the start, so no event can. Give the species that react an "
            "initial amount, or name the file in a problem file that has a start.",
        )
    # By half of its jumps, a path is neither over nor at rest.
    horizon = float(f"{np.median(times[(jumps - 1) // 2, np.arange(PATHS)][jumps > 0]):.1g}")
    seen = moves * (times <= horizon)[..., None]
    # [up or down, path, species]
    farthest = np.stack([seen.max(axis=0), -seen.min(axis=0)]).clip(0)
    records = np.sort(farthest, axis=1)[:, -3]  # the very farthest may be a fluke
    is_rare = (farthest >= records[:, None]).mean(axis=1) < 0.1
    leads = records - np.median(farthest, axis=1)
    merits = np.stack([records, leads, is_rare]).reshape(3, -1)
    down, place = np.unravel_index(np.lexsort(merits)[-1], records.shape)
    species, start = problem.model.variables[place], problem.model.start[place]
    bound = start - records[down, place] if down else start + records[down, place]
    if not is_rare[down, place]:  # a count that has few values is rare only by coming early
        is_there = moves[..., place] * (-1 if down else 1) >= records[down, place]
        horizon = float(f"{np.sort(np.where(is_there, times, np.inf).min(axis=0))[2]:.1g}")
    return {
        "event.domain": f"{species} {'>' if down else '<'} {bound:.15g}",
        "event.horizon": horizon,
        "method.score": f"-{species}" if down else species,
    }
