"""Pilot runs are runs of AMS, whatever the problem's own algorithm is."""

from ..problem import Problem, ProblemError
from .rates.splitting import form_for
from .replicas.ams import Ams
from .replicas.journaled import JournaledRun
from .single_run import PILOT_SEED


def as_ams(problem: Problem, **method: object) -> Problem:
    """The problem for AMS, which kills one replica at a time unless `method` says otherwise.

    A score that has been computed is kept.
    """
    made = problem.replace(method={"algorithm": Ams.name, "kill": 1, "levels": None} | method)
    score = problem.formulas.score
    return made if score is None else made.scored(score)


def ams_pilot(problem: Problem, replicas: int, kill: int) -> JournaledRun:
    """One run of AMS, as far as it gets. If it fails, so will the study's, and they say why."""
    ams = form_for(problem.kind, Ams)
    assert ams is not None
    pilot = JournaledRun(
        ams, ams.prepare(as_ams(problem, replicas=replicas, kill=kill)), PILOT_SEED
    )
    try:
        pilot.run_until()
    except ProblemError as error:
        if error.key != "method.replicas":  # one that only outgrew its room has told enough
            raise
    return pilot
