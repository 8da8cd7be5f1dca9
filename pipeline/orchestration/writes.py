"""Keeps an Airflow API server on SQLite from waiting for itself.

A task's request takes SQLite's one write lock in a thread, and needs the event loop to get to its
commit. A user's request writes its audit entry on the event loop. When they meet, each waits for
the other until SQLite gives up and the user gets an error 500. A longer wait would only freeze the
server for longer, so requests that may write take turns.
"""

import asyncio
from typing import Any

READS = ("GET", "HEAD", "OPTIONS")


class OneWriteAtATime:
    """ASGI middleware."""

    def __init__(self, app: Any) -> None:
        self.app = app
        self.turn = asyncio.Lock()

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        if scope["type"] != "http" or scope["method"] in READS:
            await self.app(scope, receive, send)
            return
        async with self.turn:
            await self.app(scope, receive, send)
