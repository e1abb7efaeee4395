"""Letting requests wait, without a thread for each, for what other threads do."""

import asyncio
import contextlib
from collections.abc import Callable


class Changes:
    def __init__(self) -> None:
        self._waiting: dict[asyncio.Event, asyncio.AbstractEventLoop] = {}

    def announce(self) -> None:
        """From any thread."""
        for event, loop in self._waiting.copy().items():
            with contextlib.suppress(RuntimeError):  # the server has closed
                loop.call_soon_threadsafe(event.set)

    async def until(self, condition: Callable[[], bool], seconds: float | None) -> None:
        event = asyncio.Event()
        self._waiting[event] = asyncio.get_running_loop()
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    while not condition():
                        await event.wait()
                        event.clear()
        finally:
            del self._waiting[event]
