"""What a page costs the server, beside a page of four bare Bokeh figures.

python -m tests.benchmarks.page_cost

It is the CPU time of the server's process for the HTML, the websocket and the document; and for the
page, also its frames until Loss and the first replicas are drawn. The servers take turns,
and each figure is the median of the rounds.
"""

import asyncio
import tempfile
from pathlib import Path
from statistics import median

import psutil

from tests.benchmarks.report import show
from tests.benchmarks.room import Client, crowd, leave
from tests.browser.driver import serving

ROUNDS, PAGES = 5, 4
BARE = """
import panel as pn
from bokeh.plotting import figure

figures = [figure() for _ in range(4)]
for one in figures:
    one.line([0, 1], [0, 1])
pn.Column(*figures).servable()
"""


def cpu_seconds(server):
    return sum(psutil.Process(server.pid).cpu_times()[:2])


async def settle(server):
    while True:
        before = cpu_seconds(server)
        await asyncio.sleep(2)
        if cpu_seconds(server) - before < 0.04:
            return


async def see_plots(address):
    leave(await crowd(address, 1))


async def see_document(address):
    client = Client(address)
    await client.connect()
    while '"doc"' not in str(await client.socket.read_message())[:20]:
        pass
    client.socket.close()


async def cost(server, see):
    before = cpu_seconds(server)
    for _ in range(PAGES):
        await see(server.address)
    return (cpu_seconds(server) - before) / PAGES


async def main(page, figures):
    visits = (page, see_plots), (figures, see_document)
    for server, see in visits:
        await cost(server, see)
        await settle(server)
    rounds = [[await cost(server, see) for server, see in visits] for _ in range(ROUNDS)]
    ours, bare = zip(*rounds, strict=True)
    show("the page", median(ours), "s")
    show("four bare figures", median(bare), "s")
    show("their ratio", median(ours) / median(bare), most=3)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        (script := Path(folder) / "app.py").write_text(BARE)
        with (
            serving() as page,
            serving("panel", "serve", str(script), "--address", "localhost") as figures,
        ):
            asyncio.run(main(page, figures))
