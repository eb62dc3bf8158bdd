"""Film the real page for the README: `python -m docs.tools.animation`. It needs Chromium."""

import io
import re
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from tests.browser.driver import Visitor, launch, serving

FILM = Path(__file__).parents[1] / "images" / "watch.webp"
FRAMES, FRAME_MS, LAST_FRAME_MS = 34, 150, 1800  # of each scene
SIZE = (1094, 615)
MOST_BYTES = 2_000_000


def photograph(visitor: Visitor) -> Image.Image:
    return (
        Image.open(io.BytesIO(visitor.page.screenshot())).convert("RGB").resize(SIZE, Image.LANCZOS)
    )


def scene(visitor: Visitor, verdict: str) -> list[Image.Image]:
    """One run, from its start to its estimate."""
    visitor.sees(verdict)
    visitor.until(lambda: visitor.data("loss"))
    visitor.wait(10)  # until the finer grid has replaced the first
    visitor.click("Reset")
    play = visitor.page.get_by_role("button", name=re.compile("^Play")).filter(visible=True)
    visitor.wait(1)
    if play.count():
        play.first.click()
    visitor.page.mouse.move(700, 20)
    ending = visitor.page.get_by_role("button", name="Again").filter(visible=True)
    frames = []
    while not ending.count():
        frames.append(photograph(visitor))
        visitor.wait(0.5)
        assert len(frames) < 1000, "the run never ended"
    visitor.wait(1)
    kept = [frames[index * len(frames) // FRAMES] for index in range(FRAMES)]
    return [*kept, photograph(visitor)]


def main() -> None:
    with sync_playwright() as playwright, serving() as server:
        visitor = Visitor(launch(playwright), server.address)
        visitor.pick("Speed", "⅛ ×")  # slowly, since a screenshot takes longer than a frame
        frames = scene(visitor, "Fair score")
        visitor.click("bad: x")
        frames += scene(visitor, "Poor score")
    durations = 2 * ([FRAME_MS] * FRAMES + [LAST_FRAME_MS])
    frames[0].save(FILM, append_images=frames[1:], duration=durations, loop=0, quality=60)
    assert FILM.stat().st_size < MOST_BYTES


if __name__ == "__main__":
    main()
