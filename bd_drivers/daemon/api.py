"""The routes."""

import asyncio
from collections.abc import Callable
from importlib.resources import files
from typing import Any, TypeVar

import msgspec
from aiohttp import web

from bd_drivers.daemon import bodies, streams
from bd_drivers.daemon.engine import Engine
from bd_drivers.daemon.metrics import metrics
from bd_drivers.daemon.state import StateView
from bd_drivers.frames.levels import as_level

T = TypeVar("T")

_PAGE = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
}


class Api:
    def __init__(self, engine: Engine, view: StateView, *, tcp: bool) -> None:
        self._engine, self._view, self._tcp = engine, view, tcp

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/v1/state", self.state),
            web.put("/v1/power", self.power),
            web.get("/v1/levels", self.base),
            web.put("/v1/levels", self.set_base),
            web.put("/v1/brightness", self.set_brightness),
            web.post("/v1/fade", self.fade),
            web.put("/v1/layers/{name}", self.put_layer),
            web.delete("/v1/layers/{name}", self.delete_layer),
            web.post("/v1/frames", self.frames),
            web.get("/v1/events", self.events, allow_head=False),
            web.get("/v1/faults", self.faults),
            web.delete("/v1/faults", self.clear_faults),
            web.get("/v1/registers", self.registers),
            web.put("/v1/registers", self.write_registers),
            web.post("/v1/link-test", self.test_link),
            web.post("/v1/inject", self.inject),
            web.get("/metrics", self.metrics),
            *(web.get(path, self.page) for path in _PAGE),
        ]

    async def state(self, request: web.Request) -> web.Response:
        return web.Response(body=await self._view.encoded(), content_type="application/json")

    async def power(self, request: web.Request) -> web.Response:
        on = (await _body(request, bodies.Power)).on
        await self._change(lambda: self._engine.tenure.supervisor.switch(on))
        return await self.state(request)

    async def base(self, request: web.Request) -> web.Response:
        levels, brightness = self._engine.tenure.layers.target
        return _json({"levels": levels.ravel().tolist(), "brightness": brightness})

    async def set_base(self, request: web.Request) -> web.Response:
        return await self._fade(request, bodies.Fade(0, levels=(await _body(request, bodies.Base)).levels))

    async def set_brightness(self, request: web.Request) -> web.Response:
        brightness = (await _body(request, bodies.Brightness)).brightness
        return await self._fade(request, bodies.Fade(0, brightness=brightness))

    async def fade(self, request: web.Request) -> web.Response:
        return await self._fade(request, await _body(request, bodies.Fade))

    async def put_layer(self, request: web.Request) -> web.Response:
        name, layer = (
            bodies.convert({"name": request.match_info["name"]}, bodies.Stream).name,
            await _body(request, bodies.Layer),
        )
        tenure = self._engine.tenure
        tenure.layers.put(name or "", bodies.to_frame(layer.levels, tenure.config.shape), layer.priority, layer.expires)
        return await self._shown(request)

    async def delete_layer(self, request: web.Request) -> web.Response:
        if not self._engine.tenure.layers.remove(request.match_info["name"]):
            raise web.HTTPNotFound(reason="there is no such layer")
        return await self._shown(request)

    async def frames(self, request: web.Request) -> web.Response:
        stream, binary = bodies.convert(dict(request.query), bodies.Stream), request.headers.get("Content-Type", "")
        count = await streams.receive_frames(
            self._engine, request.content.iter_any(), stream, binary=binary.startswith("application/octet-stream")
        )
        await asyncio.wrap_future(self._engine.shown())
        return _json({"frames": count})

    async def events(self, request: web.Request) -> web.StreamResponse:
        return await streams.send_events(request, self._engine, self._view)

    async def faults(self, request: web.Request) -> web.Response:
        def gather() -> web.Response:
            tenure = self._engine.tenure
            faults = dict.fromkeys([*tenure.board.faults(), *tenure.policy.held])
            return _json({"faults": list(faults), "incidents": list(self._engine.incidents.history)})

        return await self._change(gather)

    async def clear_faults(self, request: web.Request) -> web.Response:
        await asyncio.sleep(await self._change(lambda: self._engine.tenure.supervisor.clear_faults()))
        return await self.faults(request)

    async def registers(self, request: web.Request) -> web.Response:
        chip = bodies.convert({key: value for key, value in request.query.items() if key != "name"}, bodies.Chip).chip
        names = request.query.getall("name", [])
        return _json(
            await asyncio.wrap_future(self._engine.call(lambda: self._engine.tenure.board.read_registers(chip, names)))
        )

    async def write_registers(self, request: web.Request) -> web.Response:
        self._require_socket()
        body = await _body(request, bodies.Registers)

        def write() -> dict[str, Any]:
            result = self._engine.tenure.board.write_registers(body.values, body.chip)
            self._engine.tenure.follow_board()
            return result

        return _json(await self._change(write))

    async def test_link(self, request: web.Request) -> web.Response:
        self._require_socket()
        chip = (await _body(request, bodies.Chip)).chip
        return _json(await self._change(lambda: self._engine.tenure.board.test_link(chip)))

    async def inject(self, request: web.Request) -> web.Response:
        body = await _body(request, bodies.Injection)
        await self._change(lambda: self._engine.tenure.board.inject(body.event, body.led, chip=body.chip))
        return await self.state(request)

    async def metrics(self, request: web.Request) -> web.Response:
        return web.Response(
            text=metrics(self._engine), headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        )

    async def page(self, request: web.Request) -> web.Response:
        name, kind = _PAGE[request.path]
        return web.Response(
            body=files(__package__).joinpath("page", name).read_bytes(), content_type=kind, charset="utf-8"
        )

    async def _fade(self, request: web.Request, fade: bodies.Fade) -> web.Response:
        tenure = self._engine.tenure
        levels = None if fade.levels is None else bodies.to_frame(fade.levels, tenure.config.shape)
        tenure.layers.fade(
            levels, None if fade.brightness is None else as_level(fade.brightness, "brightness"), fade.seconds
        )
        return await self._shown(request)

    async def _shown(self, request: web.Request) -> web.Response:
        await asyncio.wrap_future(self._engine.shown())
        return await self.state(request)

    async def _change(self, job: Callable[[], T]) -> T:
        return await asyncio.wrap_future(self._engine.change(job))

    def _require_socket(self) -> None:
        if self._tcp:
            raise web.HTTPForbidden(reason="registers cannot be written over TCP: use the Unix socket")


async def _body(request: web.Request, kind: type[T]) -> T:
    if (request.content_length or 0) > bodies.LARGEST_BODY:
        raise web.HTTPRequestEntityTooLarge(bodies.LARGEST_BODY, request.content_length or 0)
    return bodies.decode(await request.read() or b"{}", kind)


def _json(result: object) -> web.Response:
    return web.Response(body=msgspec.json.encode(result), content_type="application/json")
