"""What a user's function raises, and Ctrl-C while it runs."""

import _thread
import itertools
import math
import signal
import sys
import threading

import numba
import numpy as np
import pytest

import raresim_core as rs
from raresim_core.engine import guard
from raresim_core.problem.callbacks import Callback

WELL = rs.load("double-well", replicas=10, epsilon=0.2)
WALK = rs.load("metropolis-well", replicas=10, epsilon=0.3)


def with_drift(function):
    return WELL.replace(potential=None, drift=function, sigma=math.sqrt(2))


def drift_that(act, when):
    """It acts once, at that call from a kernel."""
    calls = itertools.count()

    def force(x):
        if guard.current.call and next(calls) == when:
            act()
        return x - x**3

    return with_drift(force), calls


def raising(error):
    def act():
        raise error

    return act


@pytest.fixture
def terminal():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@pytest.mark.slow
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("act", [raising(KeyboardInterrupt), _thread.interrupt_main])
def test_ctrl_c_in_a_function_stops_the_run(act, threads, terminal):
    problem, _ = drift_that(act, 500)
    with pytest.raises(KeyboardInterrupt):
        rs.run(problem, 200, 1, threads=threads)


def test_ctrl_c_on_the_way_into_a_function_stops_the_run(terminal):
    problem, calls = drift_that(lambda: None, -1)

    def interrupt_a_callback(frame, event, argument):
        if event == "call" and frame.f_code.co_name == "wrapper" and guard.current.call:
            sys.setprofile(None)
            _thread.interrupt_main()

    sys.setprofile(interrupt_a_callback)
    try:
        with pytest.raises(KeyboardInterrupt):
            rs.run(problem, 5, 1, threads=1)
    finally:
        sys.setprofile(None)
    assert next(calls) < 5


@pytest.mark.parametrize("when", range(300, 340, 8))
def test_an_exception_that_comes_only_once_stops_the_run(when):
    problem, _ = drift_that(raising(error := ValueError("lost the licence")), when)
    with pytest.raises(
        rs.ProblemError, match=r"force raised ValueError: lost the licence at \(x = "
    ) as stop:
        rs.run(problem, 5, 1, threads=1)
    assert (stop.value.key, stop.value.__cause__) == ("model.drift", error)


def test_an_exception_on_another_thread_stops_the_run():
    def force(x):
        if threading.current_thread() is not threading.main_thread():
            raise OSError("not from here")
        return x - x**3

    with pytest.raises(rs.ProblemError, match="OSError: not from here"):
        rs.run(with_drift(force), 50, 1, threads=2)


@pytest.mark.slow
@pytest.mark.parametrize("compiled", [lambda function: function, numba.njit])
def test_a_function_that_fails_on_the_way_is_named(compiled):
    def force(x):
        if 0.1 < x < 0.6:
            raise IndexError("off the table")
        return x - x**3

    problem = with_drift(compiled(force))
    for work in (lambda: rs.run(problem, 20, 1, threads=2), lambda: rs.history(problem, 1)):
        with pytest.raises(
            rs.ProblemError, match=r"force raised IndexError: off the table at \(x = 0\.[1-5]"
        ):
            work()


def test_a_function_need_not_be_defined_past_a_paths_end():
    def force(x):
        return x - x**3 + 0 * math.sqrt(0.9 - x)

    assert rs.run(with_drift(force), 2, 1).estimate == pytest.approx(
        rs.run(WELL, 2, 1).estimate, rel=1e-6
    )


def test_a_table_does_not_hide_a_mistake_in_a_score():
    def between(low, high, error):
        def score(x):
            if low < x < high:
                raise error
            return x

        return score

    assert rs.run(WELL, 2, 1, score=between(0.2, 0.25, ValueError)).status == "ok"
    assert rs.run(WELL, 2, 1, score=between(0.95, 9, KeyError)).status == "ok"
    with pytest.raises(rs.ProblemError, match=r"method\.score: The function score raised KeyError"):
        rs.run(WELL, 2, 1, score=between(0.2, 0.25, KeyError))


def test_metropolis_refuses_an_undefined_move_but_not_a_mistake():
    wall = WALK.model.start[0] - 0.15

    def walled(error):
        def energy(x, y):
            if x < wall:
                if error is None:
                    return math.inf
                raise error
            return x**2 + y**2

        return energy

    assert (
        rs.run(WALK, 2, 1, potential=walled(ValueError)).estimate
        == rs.run(WALK, 2, 1, potential=walled(None)).estimate
    )
    with pytest.raises(
        rs.ProblemError, match=r"model\.potential: The function energy raised NameError"
    ):
        rs.run(WALK, 2, 1, potential=walled(NameError))


@pytest.mark.parametrize("scale", [1e-9, 1, 1e6])
def test_how_a_function_is_called_is_found_at_any_scale(scale):
    def inside(x):
        if not 0.3 * scale < np.max(x) < 0.7 * scale:
            raise RuntimeError("outside the table")

    assert not Callback(lambda x: inside(x) or x).takes_array(1)
    assert Callback(lambda x: inside(x) or x[0]).takes_array(1)
    assert not Callback(lambda x, y: inside(x) or y).takes_array(2)
    assert Callback(lambda x, k=2: inside(x) or k * x[1]).takes_array(2)
