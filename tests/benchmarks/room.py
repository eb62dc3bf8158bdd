"""Thirty visitors on real websockets, which acknowledge frames as a browser does but draw nothing.

python -m tests.benchmarks.room [VISITS] [--cold]

They come to a fresh server that one visitor has seen. With --cold they come as soon as it listens.
"""

import argparse
import asyncio
import json
import re
import time
from statistics import median

import psutil
from tornado.httpclient import AsyncHTTPClient, HTTPRequest
from tornado.websocket import websocket_connect

import raresim_core as rs
from app.session.links import Link, query
from tests.browser.driver import ROOT, serving

VISITORS, WATCH_SECONDS = 30, 5
LOADED = {"type": "event", "name": "document_ready", "values": {"type": "map", "entries": []}}
READY = {"kind": "MessageSent", "msg_type": "bokeh_event", "msg_data": LOADED}
# Words that come in the same frame as what they tell of.
SIGNS = {
    "Loss": re.compile("worst at"),
    "replicas": re.compile(r"[1-9]\d* of [\d,]+ first paths|iteration \d"),
}
# The most that the room permits: its largest run, with the Judge tab's work beside it, and a study.
HEAVY = [
    query(Link(rs.load("three-well", replicas=1000, epsilon=0.03), tab="Judge")),
    query(Link(rs.load("three-well", replicas=1000, epsilon=0.03), tab="Compare")),
]


class Client:
    def __init__(self, address, asked=""):
        self.address, self.asked, self.frames, self.plotted = address, asked, [], asyncio.Event()

    async def send(self, kind, content):
        parts = {"msgid": str(time.perf_counter_ns()), "msgtype": kind}, {}, content
        await asyncio.gather(
            *[self.socket.write_message(json.dumps(part)) for part in parts]
        )  # none in between

    async def echo(self, frame):
        event = {
            "kind": "ModelChanged",
            "model": {"id": self.ids["echo"]},
            "attr": "tags",
            "new": [frame],
        }
        await self.send("PATCH-DOC", {"events": [event]})

    async def reset(self):
        """The key r, so that the run is still playing."""
        event = {
            "kind": "ModelChanged",
            "model": {"id": self.ids["keys"]},
            "attr": "tags",
            "new": ["r", time.time()],
        }
        await self.send("PATCH-DOC", {"events": [event]})

    async def connect(self):
        page = await AsyncHTTPClient().fetch(
            f"{self.address}app{self.asked}", request_timeout=200, connect_timeout=200
        )
        token = re.search(r'"token":"([^"]+)"', page.body.decode())[1]
        request = HTTPRequest(
            self.address.replace("http", "ws") + "app/ws", connect_timeout=200, request_timeout=200
        )
        self.socket = await websocket_connect(
            request, subprotocols=["bokeh", token], max_message_size=10**8
        )
        for _ in range(3):  # the server's greeting
            await self.socket.read_message()
        await self.send("PULL-DOC-REQ", {})

    async def visit(self):
        self.ids, began, drawn = {}, time.perf_counter(), set()
        await self.connect()
        while (message := await self.socket.read_message()) is not None:
            if isinstance(message, bytes) or len(message) < 60:
                continue
            if not self.ids and '"doc"' in message[:20]:
                found = re.findall(
                    r'"id": ?"(\w+)", ?"attributes": ?\{[^{}]*?"name": ?"(echo|keys)"',
                    message,
                )
                self.ids = {name: number for number, name in found}
                await self.send("PATCH-DOC", {"events": [READY]})
                await self.echo(0)
            elif self.ids and (frame := re.search(r'"attr": ?"tags", ?"new": ?\[(\d+)\]', message)):
                self.frames.append(time.perf_counter())
                await self.echo(int(frame[1]))
            drawn |= {what for what, sign in SIGNS.items() if sign.search(message)}
            if len(drawn) == len(SIGNS) and not self.plotted.is_set():
                self.wait = time.perf_counter() - began
                self.plotted.set()

    def start(self):
        self.task = asyncio.create_task(self.visit())
        self.task.add_done_callback(lambda _: self.plotted.set())
        return self

    def rate(self, since):
        return sum(moment > since for moment in self.frames) / (time.perf_counter() - since)


async def crowd(address, count):
    clients = [Client(address).start() for _ in range(count)]
    await asyncio.wait_for(asyncio.gather(*(client.plotted.wait() for client in clients)), 90)
    for client in clients:
        assert not client.task.done(), client.task.exception()
    return clients


def leave(clients):
    for client in clients:
        client.task.cancel()
        client.socket.close()


async def frames(label, clients):
    began = time.perf_counter()
    await asyncio.sleep(WATCH_SECONDS)
    rates = [client.rate(began) for client in clients]
    print(
        f"{label}: {min(rates):.1f} frames a second at least, median {median(rates):.1f}",
        flush=True,
    )


async def main(server, visits, cold):
    AsyncHTTPClient.configure(None, max_clients=100)
    process = psutil.Process(server.pid)
    if not cold:
        leave(await crowd(server.address, 1))
    clients = await crowd(server.address, VISITORS)
    longest = max(client.wait for client in clients)
    print(
        f"{VISITORS} visitors have their plots within {longest:.1f} s",
        flush=True,
    )
    await asyncio.sleep(1)
    await frames("then", clients)

    for asked in HEAVY:
        heavy = Client(server.address, asked).start()
        for client in clients:
            await client.reset()
        await asyncio.sleep(4)
        await frames(f"beside a heavy {asked.rpartition('=')[2]} tab", clients)
        leave([heavy])
    leave(clients)
    left, _ = time.perf_counter(), process.cpu_percent()
    while await asyncio.sleep(0.2) or process.cpu_percent() > 20:
        pass
    print(f"all work stops {time.perf_counter() - left:.1f} s after they leave", flush=True)

    for done in range(10, visits + 1, 10):
        leave(await crowd(server.address, 10))
        if done % 50 == 0:
            print(f"after {done} visits: {process.memory_info().rss / 1e6:.0f} MB", flush=True)
    # Bokeh itself may log a fault when a socket closes in mid-frame.
    log = server.log.read_text()
    ours = re.search(rf'File "{re.escape(str(ROOT))}/(app|raresim_core)/', log)
    assert not ours, log[max(ours.start() - 1000, 0) : ours.end() + 4000]


def arguments(given=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("visits", nargs="?", type=int, default=300)
    parser.add_argument("--cold", action="store_true")
    return parser.parse_args(given)


if __name__ == "__main__":
    asked = arguments()
    with serving(room=True) as started:
        asyncio.run(main(started, asked.visits, asked.cold))
