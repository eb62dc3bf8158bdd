"""Pages built before their visitors come, since one takes a second and a class arrives at once."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from weakref import WeakValueDictionary

from bokeh.document.events import DocumentPatchedEvent
from bokeh.util.token import generate_jwt_token, generate_session_id
from tornado.httpclient import AsyncHTTPClient, HTTPClientError
from tornado.httputil import HTTPHeaders, HTTPServerRequest

from .frames import note_arrival, quiet_seconds, visitors
from .limits import ROOM_PORT

SPARES = 32
TOKEN_SECONDS = 30 * 24 * 3600
CONNECTING_SECONDS = 90
SETTLING_SECONDS = 15  # for a new page to load and draw
BARE_REQUEST: Any = {"arguments": {}, "headers": {}, "cookies": {}}

# Each document's dashboard, by the document's id.
pages: WeakValueDictionary[int, Any] = WeakValueDictionary()


async def keep_ready(context: Any) -> None:
    """Give each request for a new page a spare session, while they last.

    `context` is Bokeh's `ApplicationContext`.
    """
    create: Callable[..., Any] = context.create_session_if_needed
    spares: list[Any] = []
    connecting: dict[str, Any] = {}  # sessions that are kept alive until their sockets open

    def release(session_id: str) -> None:
        if session_id in connecting:
            connecting.pop(session_id).unblock_expiration()

    async def take_or_create(session_id: str, request: Any = None, token: str | None = None) -> Any:
        known = any(session.id == session_id for session in context.sessions)
        if known or request is None or "Upgrade" in request.headers:
            session = await create(session_id, request, token)
            if request is not None and "Upgrade" in request.headers:
                release(session.id)
            return session
        note_arrival()
        if spares:
            session = spares.pop()
            pages[id(session.document)].request = request.arguments, request.headers
        else:
            session = await create(session_id, request, token)
            session.block_expiration()  # or it would lapse while the rest of a crowd is served
        connecting[session.id] = session
        asyncio.get_running_loop().call_later(CONNECTING_SECONDS, release, session.id)
        return session

    context.create_session_if_needed = take_or_create
    announced = False
    while True:
        # Building stalls everyone, so it waits until at most the lecturer is here.
        calm = visitors() <= 1 and quiet_seconds() > SETTLING_SECONDS
        if len(spares) < SPARES and calm and (not announced or not _arriving(context, spares)):
            name = generate_session_id()
            token = generate_jwt_token(name, expiration=TOKEN_SECONDS, extra_payload=BARE_REQUEST)
            request = HTTPServerRequest(
                "GET", context.url, headers=HTTPHeaders({"Host": "localhost"})
            )
            session = await create(name, request, token)
            session.block_expiration()
            # Serving the HTML changes the document, so that is done once before it is serialised.
            address = f"http://localhost:{ROOM_PORT}{context.url}?bokeh-session-id={name}"
            # A crowd may keep it waiting, and that only costs speed.
            with suppress(HTTPClientError, OSError):
                await AsyncHTTPClient().fetch(address)
            await session.with_document_locked(_serialise, session.document)
            spares.append(session)
        elif len(spares) == SPARES and not announced:
            logging.getLogger("bokeh.raresim").info("Pages for %d visitors are ready", SPARES)
            announced = True
        await asyncio.sleep(0.05 + (visitors() > 0 or announced))


def _serialise(document: Any) -> None:
    """Have the answer to the browser's first question ready, for as long as it stays true."""
    ready = document.to_json()

    def forget(event: Any) -> None:
        if isinstance(event, DocumentPatchedEvent):
            vars(document).pop("to_json", None)

    def once(**options: Any) -> Any:
        del document.to_json
        return document.to_json(**options) if options.get("deferred") is False else ready

    document.to_json = once
    document.on_change(forget)


def _arriving(context: Any, spares: list[Any]) -> bool:
    return sum(session not in spares for session in context.sessions) > 1
