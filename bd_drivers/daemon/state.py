"""The daemon's state as JSON, gathered seldom however many clients ask."""

import asyncio
from typing import Any

import msgspec

from bd_drivers.daemon.engine import Engine

_SHELF_LIFE = 0.5


class StateView:
    """Whatever a client has changed shows at once. Only the chips' facts may lag behind a stream of frames."""

    def __init__(self, engine: Engine, socket: str) -> None:
        self._engine, self.socket = engine, socket
        self._facts: dict[str, Any] = {}
        self._stamp, self._frames, self._gathered_at = (-1, -1), -1, 0.0
        self._gathering = asyncio.Lock()

    @property
    def version(self) -> tuple[int, ...]:
        """Differs whenever the state may."""
        return self._engine.changes, self._engine.incidents.changes, self._engine.frames, self._is_stale()

    async def encoded(self) -> bytes:
        engine = self._engine
        if self._is_stale():
            async with self._gathering:
                if self._is_stale():
                    await asyncio.wrap_future(engine.call(self._gather))
        (levels, brightness), layers = engine.light, engine.tenure.layers
        light = {"levels": levels.ravel().tolist(), "brightness": brightness, "fading": layers.is_fading}
        return msgspec.json.encode(self._facts | light | {"layers": layers.describe(), "socket": self.socket})

    def _is_stale(self) -> bool:
        engine = self._engine
        aged = engine.frames != self._frames and engine.clock.now() > self._gathered_at + _SHELF_LIFE
        return aged or self._stamp != (engine.changes, engine.incidents.changes)

    def _gather(self) -> None:
        engine = self._engine
        self._facts = {key: msgspec.Raw(msgspec.json.encode(value)) for key, value in engine.tenure.facts().items()}
        self._stamp = engine.changes, engine.incidents.changes
        self._frames, self._gathered_at = engine.frames, engine.clock.now()
