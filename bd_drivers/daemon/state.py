"""The daemon's state as JSON, gathered seldom however many clients ask."""

import asyncio
from typing import Any

import msgspec

from bd_drivers.daemon.engine import Engine


class StateView:
    """Whatever a client has changed shows at once. Only `untested_leds` lags behind a stream of frames."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.socket = ""
        """Where the daemon listens, once it does."""
        self._facts: dict[str, Any] = {}
        self._stamp = -1, -1
        self._levels: tuple[object, msgspec.Raw] = None, msgspec.Raw()
        self._gathering = asyncio.Lock()

    @property
    def version(self) -> tuple[int, ...]:
        """Differs whenever the state may."""
        return self._engine.changes, self._engine.incidents.changes, self._engine.frames

    async def encoded(self) -> bytes:
        engine = self._engine
        if self._is_stale():
            async with self._gathering:
                if self._is_stale():
                    await asyncio.wrap_future(engine.call(self._gather))
        (levels, brightness), layers = engine.light, engine.tenure.layers
        if levels is not self._levels[0]:
            self._levels = levels, msgspec.Raw(msgspec.json.encode(levels.ravel().tolist()))
        light = {"levels": self._levels[1], "brightness": brightness, "fading": layers.is_fading}
        return msgspec.json.encode(self._facts | light | {"layers": layers.describe(), "socket": self.socket})

    def _is_stale(self) -> bool:
        return self._stamp != (self._engine.changes, self._engine.incidents.changes)

    def _gather(self) -> None:
        engine = self._engine
        self._facts = {key: msgspec.Raw(msgspec.json.encode(value)) for key, value in engine.tenure.facts().items()}
        self._stamp = engine.changes, engine.incidents.changes
