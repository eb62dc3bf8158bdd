"""A real server and a real browser, for tests and benchmarks."""

import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

from playwright.sync_api import Error, expect

ROOT = Path(__file__).parents[2]
SCREENSHOTS = Path(__file__).with_name("screenshots")
FLAGS = [
    "--disable-gpu",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PATIENCE = int(os.environ.get("RARESIM_TEST_PATIENCE", "240"))  # seconds; the first start compiles

# Tabs have models of the same name, and the one on the screen is meant.
FIND = """(name) => {
  const all = [...window.Bokeh?.documents[0]?._all_models.values() ?? []]
  const named = all.filter((model) => model.name == name)
  if (named.length < 2) return named[0]
  const shown = all.filter((model) => model.renderers && model.below
    && Bokeh.index.find_one(model)?.el.offsetWidth)
  const sources = shown.flatMap((plot) => plot.renderers.map((one) => one.data_source))
  return named.find((model) => shown.includes(model) || sources.includes(model))
}"""
LAYER = """([name, column]) =>
  Array.from(window.plots?.layer(name)?.[column] ?? []).filter(Number.isFinite)"""
LEGIBLE = Path(__file__).with_name("legible.js").read_text(encoding="utf-8")

expect.set_options(timeout=1000 * PATIENCE)


def launch(playwright):
    """The Chromium on PATH, or else Playwright's own, fetched if need be, or else None."""
    found = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if found is None and not Path(playwright.chromium.executable_path).exists():
        subprocess.run(
            [sys.executable, "-m", "playwright", "install", "chromium"],
            check=False,
            capture_output=True,
        )
    try:
        return playwright.chromium.launch(executable_path=found, args=FLAGS)
    except Error:
        return None


@contextmanager
def serving(*command, room=False, port=0):
    """Runs `python -m COMMAND`, by default `panel serve app`. It gets an `address` and a `log`."""
    with socket.create_server(("127.0.0.1", port)) as probe:
        port = probe.getsockname()[1]
    command = command or ("panel", "serve", "app", "--address", "localhost")
    # A room's limits, but on this machine only.
    environment = {"RARESIM_ROOM": "localhost"} if room else {}
    with tempfile.TemporaryDirectory() as folder, (Path(folder) / "log").open("w") as log:
        arguments = [sys.executable, "-m", *command, "--port", str(port)]
        server = subprocess.Popen(
            arguments, cwd=ROOT, stdout=log, stderr=log, env=os.environ | environment
        )
        server.address, server.log = f"http://localhost:{port}/", Path(log.name)
        server.port = port
        try:
            until(lambda: "running at" in server.log.read_text() or server.poll() is not None)
            assert server.poll() is None, server.log.read_text()
            yield server
        finally:
            server.kill()
            server.wait()


def until(condition, pause=time.sleep, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        pause(0.02)
    return found


class Visitor:
    """A person at the page. `faults` collects console errors and requests to other hosts."""

    def __init__(self, browser, address, width=1366, height=768, **options):
        self.page = browser.new_page(viewport={"width": width, "height": height}, **options)
        self.page.set_default_timeout(1000 * PATIENCE)
        self.faults, self.used = [], 0
        self.page.on(
            "console", lambda message: message.type == "error" and self.faults.append(message.text)
        )
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))
        self.page.on("request", self._requested)
        self.page.goto(address)

    def _requested(self, request):
        if (
            urlsplit(request.url).scheme.startswith("http")
            and urlsplit(request.url).hostname != "localhost"
        ):
            self.faults.append(request.url)

    def wait(self, seconds):
        self.page.wait_for_timeout(1000 * seconds)

    def until(self, condition, seconds=PATIENCE):
        return until(condition, self.wait, seconds)

    def model(self, name, expression):
        """A JavaScript expression in `model`, the Bokeh model of that name; or None."""
        return self.page.evaluate(
            f"name => {{ const model = ({FIND})(name); return model ? {expression} : null }}", name
        )

    def data(self, name, column="y"):
        """Of a layer of a plot, or of a source with that name."""
        found = self.page.evaluate(LAYER, [name, column])
        numbers = f"Array.from(model.data?.['{column}'] ?? []).filter(Number.isFinite)"
        return found or self.model(name, numbers) or []

    def pixel(self, plot, x, y):
        """Where on the screen a point of a plot is."""
        view = "Bokeh.index.find_one(model)"
        box = f"{view}.canvas_view.el.getBoundingClientRect()"
        scales = f"{view}.frame.x_scale.compute({x})", f"{view}.frame.y_scale.compute({y})"
        return self.model(plot, f"[{box}.left + {scales[0]}, {box}.top + {scales[1]}]")

    def text(self, kind):
        return self.page.locator(f".{kind} pre").filter(visible=True).first.inner_text()

    def sees(self, words):
        expect(self.page.get_by_text(words).filter(visible=True).first).to_be_visible()

    def field(self, label):
        return self.page.get_by_role("textbox", name=label).filter(visible=True).first

    def type(self, label, text):
        self.field(label).fill(text)
        self.field(label).press("Enter")

    def click(self, label, role="button"):
        self.page.get_by_role(role, name=re.compile(f"^{re.escape(label)}")).filter(
            visible=True
        ).first.click()

    def pick(self, label, option):
        if label == "Example":
            self.click("Examples")
            self.page.get_by_role("dialog").get_by_role("button", name=option).first.click()
            expect(self.page.get_by_role("dialog")).to_have_count(0)
            return
        control = self.page.get_by_role("combobox", name=label).filter(visible=True).first
        title = control.locator("option", has_text=option).first.get_attribute("value")
        control.select_option(title)

    def upload(self, label, path):
        self.page.locator("label", has_text=re.compile(rf"{re.escape(label)}\s*$")).filter(
            visible=True
        ).locator("input").first.set_input_files(path)

    def download(self, label, role="button"):
        with self.page.expect_download() as download:
            self.click(label, role)
        return Path(download.value.path()).read_bytes()

    def resize(self, width, height=768):
        self.page.set_viewport_size({"width": width, "height": height})

    def illegible(self):
        """What cannot be read or pressed, once the layout has had time to settle."""
        for pause in (0.4, 0.5, 1, 2, 4):
            self.wait(pause)
            if not (faults := self.page.evaluate(LEGIBLE)):
                break
        return faults

    def screenshot(self, name):
        self.page.screenshot(path=SCREENSHOTS / f"{name}.png")
