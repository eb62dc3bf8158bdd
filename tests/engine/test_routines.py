"""A routine acts as a plain function would, and is compiled only as a part of its kernel."""

from typing import NamedTuple

import numba
import numpy as np
import pytest
from llvmlite import binding

from raresim_core.engine.kernels import kernel, kernel_part, kernel_routine
from raresim_core.engine.routines import KernelCompiler


class Account(NamedTuple):
    is_open: bool
    sums: np.ndarray


class Bank(NamedTuple):
    rates: tuple[float, float]
    account: Account


@kernel_routine
def pay(account, place, amount):
    if place >= len(account.sums):
        raise IndexError("no such place")
    if account.is_open:
        account.sums[place] += amount
    return account.sums[place]


@kernel_part
def pay_twice(bank, place, amount):
    pay(bank.account, 0, amount * bank.rates[0])
    return pay(bank.account, amount=amount * bank.rates[1], place=place)


@kernel
def visit(bank, place):
    closed = Account(False, bank.account.sums)
    return pay_twice(bank, place, 10.0) + pay(closed, 0, 1000.0)


def test_tuples_keywords_and_exceptions_pass_through_routines():
    bank = Bank((2.0, 3.0), Account(True, np.zeros(2)))
    assert visit(bank, 1) == 50
    assert bank.account.sums.tolist() == [20, 30]
    with pytest.raises(IndexError, match="no such place"):
        visit(bank, 2)


def test_a_kernel_is_optimised_once_whatever_it_calls(monkeypatch):
    """It fails if numba has renamed the hooks in `engine.routines`."""
    runs, run = [], binding.NewPassManager.run
    monkeypatch.setattr(binding.NewPassManager, "run", lambda *given: runs.append(run(*given)))
    inner = kernel_part(lambda x: x + 1.0)
    outer = kernel_routine(lambda x: inner(x) * 2.0)
    visit(Bank((2.0, 3.0), Account(True, np.zeros(2))), 1)  # numba has set itself up
    runs.clear()
    compiled = numba.njit(lambda x: outer(x), pipeline_class=KernelCompiler)
    assert compiled(1.0) == 4
    assert len(runs) == 1
