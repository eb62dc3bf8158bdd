import json
import os

# Tests run side by side, and the threads of linear algebra would spin while they wait for a core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

from raresim_core.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# It also draws constants from whichever of our modules are loaded, so its examples would depend on
# the tests' order.
providers._get_local_constants = lambda: providers._local_constants


def pytest_addoption(parser):
    parser.addoption("--exhaustive", action="store_true", help="Run all, where a sample is usual.")


def pytest_runtest_setup(item):
    """The page draws for as long as a browser test lasts, so the whole takes less time if the
    others give way.
    """
    if item.path.parent.name != "browser" and hasattr(os, "nice"):
        os.nice(max(10 - os.nice(0), 0))


class Command:
    """The `raresim` command, run in this process."""

    def __init__(self, capture):
        self._capture = capture

    def __call__(self, *arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        self.status = stop.value.code
        self.out, self.err = self._capture.readouterr()
        return self

    def json(self, *arguments, status=0):
        self(*arguments, "--json")
        assert self.status == status, self.err
        return json.loads(
            self.out, parse_constant=lambda word: pytest.fail(f"{word} is not strict JSON")
        )


@pytest.fixture
def raresim(capsys):
    return Command(capsys)
