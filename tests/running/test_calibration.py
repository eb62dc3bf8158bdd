"""A small form of `tests/benchmarks/coverage.py`, on which the signs of apparent bias were set.

Its seed is not the one that they were set on.
"""

import math

import pytest

from tests.benchmarks.coverage import CASES, tally

pytestmark = pytest.mark.slow  # they share one long study

SEED = 22
PRESETS = ("double-well", "drifted-walk", "ou-exit", "queue")
MOST_RUNS = 8000


@pytest.fixture(scope="module")
def counts():
    """For sound scores and for poor ones: [whether warned] is (the studies, those that cover)."""
    found = {True: 0, False: 0}
    for case in CASES:
        if case.preset in PRESETS:
            small = case._replace(runs=min(case.runs, MOST_RUNS))
            found[case.is_sound] += tally(small, SEED).sum(axis=0)
    return found


def error_of(share, studies):
    return math.sqrt(share * (1 - share) / studies)


def test_an_interval_with_no_warning_covers_as_it_claims(counts):
    (studies, covered), _ = counts[True] + counts[False]
    assert studies > 500
    assert covered / studies > 0.95 - 3 * error_of(0.95, studies)


def test_a_sound_score_is_seldom_warned_of(counts):
    quiet, warned = counts[True][:, 0]
    assert warned < 0.1 * (quiet + warned)


def test_the_warning_finds_the_intervals_that_miss(counts):
    (quiet, quiet_covered), (warned, warned_covered) = counts[False]
    assert warned_covered / warned < 0.95 - 3 * error_of(0.95, warned)
    assert warned - warned_covered > 9 * (quiet - quiet_covered)
