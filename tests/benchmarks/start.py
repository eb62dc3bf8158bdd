"""The wait for a first answer and a first moving picture, cold and warm. It needs Chromium.

python -m tests.benchmarks.start [--no-page] [FOLDER ...]

Each folder is another copy of the source, to compare with this one. A copy is laid out as pip would
leave it, with Python's bytecode. A cold start has no compiled kernel; the warm one comes next.
"""

import compileall
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from statistics import median

import psutil
from playwright.sync_api import sync_playwright

from tests.benchmarks.report import show
from tests.browser.driver import ROOT, Visitor, launch, until

ROUNDS = int(os.environ.get("ROUNDS", "5"))


def installed(source, folder):
    for package in ("raresim_core", "app", "assets"):
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(Path(source) / package, folder / package, ignore=ignore)
    compileall.compile_dir(folder, quiet=2)
    return folder


def started(copy, cache, *arguments):
    environment = os.environ | {"PYTHONPATH": str(copy), "NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, "-m", "raresim_core.cli", *arguments]
    silent = subprocess.DEVNULL
    return psutil.Popen(command, cwd=copy, env=environment, stdout=silent, stderr=silent)


def answer(copy, cache):
    """Seconds by the clock, and of CPU."""
    began, before = time.perf_counter(), os.times()
    assert started(copy, cache, "run", "double-well").wait() == 0
    seconds, after = time.perf_counter() - began, os.times()
    user = after.children_user - before.children_user
    return seconds, user + after.children_system - before.children_system


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("localhost", port)) == 0


def picture(copy, cache, browser):
    """From `raresim serve` until the levels move. The CPU is the server's."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    began, server = time.perf_counter(), started(copy, cache, "serve", "--port", str(port))
    try:
        until(lambda: is_listening(port))
        visitor = Visitor(browser, f"http://localhost:{port}/")
        visitor.until(lambda: visitor.wait(0.1) or visitor.data("progression")[1:])
        found = time.perf_counter() - began, sum(server.cpu_times()[:2])
        visitor.until(lambda: visitor.data("loss"))  # so that the next start is truly warm
        visitor.page.context.close()
        return found
    finally:
        server.kill()
        server.wait()


def compare(label, measure, copies):
    rounds = defaultdict(list)
    for _ in range(ROUNDS):
        for name, copy in copies.items():
            with tempfile.TemporaryDirectory() as cache:
                for state in ("cold", "warm"):
                    rounds[name, state].append(measure(copy, cache))
    for (name, state), found in rounds.items():
        seconds, cpu = map(median, zip(*found, strict=True))
        show(f"{label}, {state}: {name}", seconds, f"s ({cpu:.1f} of CPU)")


if __name__ == "__main__":
    others = [word for word in sys.argv[1:] if word != "--no-page"]
    sources = {"this copy": ROOT} | {other: other for other in others}
    with tempfile.TemporaryDirectory() as scratch:
        copies = {
            name: installed(source, Path(scratch) / str(place))
            for place, (name, source) in enumerate(sources.items())
        }
        compare("raresim run double-well", answer, copies)
        if "--no-page" not in sys.argv:
            with sync_playwright() as playwright:
                browser = launch(playwright)
                compare("the first moving picture", lambda *at: picture(*at, browser), copies)
