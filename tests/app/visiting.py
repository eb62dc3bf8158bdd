"""A tab without a browser: its frames, its controls, and its script."""

import contextlib
import io
import runpy
import tempfile
import time
from html import unescape
from pathlib import Path

from app.session.jobs import Jobs
from app.session.scripts import script
from app.session.settings import Settings
from tests.browser.driver import until


class Visit:
    def __init__(self, problem, seed=1):
        self.settings, self.jobs, self.tabs, self.went = Settings(problem, seed), Jobs(), {}, []

    def open(self, kind):
        if kind not in self.tabs:
            self.tabs[kind] = kind(self.settings, self.jobs, self.went.append)
        self.tab = self.tabs[kind]
        return self.tab

    def frame(self, *_):
        self.jobs.deliver()
        self.tab.frame(0.03)

    def until(self, condition):
        self.frame()
        until(condition, lambda seconds: (time.sleep(seconds), self.frame()))

    def settle(self):
        """Until no job is left, and all that they found is shown."""

        def is_idle():
            return not any(map(self.jobs.running, list(self.jobs._jobs)))

        def stays_idle():
            started = dict(self.jobs._jobs)
            if was_idle := is_idle():
                self.frame()
            return was_idle and started == self.jobs._jobs

        self.until(stays_idle)

    def printed(self):
        """By Share's script."""
        with contextlib.redirect_stdout(io.StringIO()) as output:
            self.run(self.tab.script())
        return output.getvalue()

    def run(self, lines):
        """Returns the names that the script leaves."""
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "shared.py"
            path.write_text(script(self.tab.subject, lines), encoding="utf-8")
            return runpy.run_path(path)


def button(form, label):
    return next((one for one in form.parts if one.label == label and not one.disabled), None)


def said(lines):
    return unescape(unescape(lines._model.text))
