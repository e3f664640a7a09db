"""What the page may ask of the server. These routes are the page's own, and no interface for programs."""

import asyncio
import gc
import io
import itertools
import json
import math
import re
from collections.abc import Callable
from dataclasses import replace
from importlib import resources
from typing import Any, BinaryIO
from urllib.parse import quote

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Mount, Route

from deblur._pipeline.pages import frame_of
from deblur._util.errors import InputError
from deblur._web import display
from deblur._web.bursts import Upload, reference_first
from deblur._web.document import Document
from deblur._web.steering import Given, Steering, box_from_json
from deblur._web.wording import plain

LARGEST_UPLOAD, _LARGEST_RECORD = 512 << 20, 1 << 14
_LONGEST_WAIT = 20.0
_STATIC = resources.files(__package__) / "static"
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


class Viewer:
    """The one open picture, and the routes to it."""

    def __init__(self, given: Given) -> None:
        self._given, self._versions, self._version = given, itertools.count(1), 0
        self._document: Document | None = None
        self._offered: Document | None = None
        self._uploading = asyncio.Lock()

    def open(self, file: BinaryIO, source: str) -> None:
        """Replace the picture, unless the file cannot be used."""
        document = Document(file, source, self._given, self._changed)
        document.prepare(insists=True)
        self._show(document)

    def _show(self, document: Document) -> None:
        self.close()
        self._document, self._given = document, replace(self._given, axes=None)  # which were this picture's
        gc.collect()  # the last picture is held by cycles, whose size the collector does not know
        document.start()
        self._changed()

    def close(self) -> None:
        """Stop all work."""
        if self._document:
            self._document.stop()

    def app(self, token: str) -> Starlette:
        """Return the application, with every route under the token."""
        of_a_picture = [
            Route("/accept", self._accept, methods=["POST"]),
            Route("/description", self._description),
            Route("/settings", self._settings, methods=["PUT"]),
            Route("/view", self._view, methods=["PUT"]),
            Route("/stop", self._stop, methods=["POST"]),
            Route("/result", self._result),
            Route("/blur", self._blur),
            Route("/map/{page:int}", self._map),
            Route("/tiles/{side}/{page:int}/{level:int}/{column:int}/{row:int}", self._tile),
            Route("/candidates/{shortlist:int}/{rank:int}/{what}", self._candidate),
        ]
        routes = [
            Route("/state", self._state),
            Route("/pictures", self._upload, methods=["POST"]),
            Mount("/pictures/{picture:int}", routes=of_a_picture),
            Route("/", _static),
            Route("/{name}", _static),
        ]
        handlers = dict.fromkeys((InputError, HTTPException, MemoryError, ClientDisconnect), _complaint)
        return Starlette(routes=[Mount(f"/{token}", routes=routes)], exception_handlers=handlers)

    def _changed(self) -> None:
        self._version = next(self._versions)

    def _document_of(self, request: Request) -> Document:
        document = self._document
        if document is None or document.number != request.path_params["picture"]:
            raise HTTPException(409, "another picture was opened meanwhile")
        return document

    def _snapshot(self) -> Response:
        version, document = self._version, self._document
        state = document.state() if document else {"picture": None, "phase": "empty"}
        return _json({"version": version, "largest_upload": LARGEST_UPLOAD, **state})

    async def _state(self, request: Request) -> Response:
        """Answer once the state is another than the one that the page has `seen`."""
        for _ in range(round(_LONGEST_WAIT / 0.02)):
            if request.query_params.get("seen") != str(self._version) or await request.is_disconnected():
                break
            await asyncio.sleep(0.02)
        return await run_in_threadpool(self._snapshot)

    async def _upload(self, request: Request) -> Response:
        """Decode the files, which follow each other in the body. They replace nothing until `_accept`."""
        too_large = f"it is larger than {LARGEST_UPLOAD >> 20} MB; name it in the command, after deblur view"
        _check_length(request, LARGEST_UPLOAD, too_large)
        names, sizes = (request.query_params.getlist(key) for key in ("name", "size"))
        if not (0 < len(names) == len(sizes) and all(re.fullmatch("[0-9]{1,12}", each) for each in sizes)):
            raise InputError("the request cannot be read; reload the page")

        loop = asyncio.get_running_loop()

        def check() -> None:
            if asyncio.run_coroutine_threadsafe(request.is_disconnected(), loop).result():
                raise ClientDisconnect

        async with self._uploading:
            self._offered, body = None, io.BytesIO()
            async for chunk in request.stream():
                body.write(chunk)
            body.seek(0)
            uploads = [
                Upload(_bare(name), body.read(int(size))) for name, size in zip(names, sizes, strict=True)
            ]
            body.close()
            self._offered = document = await run_in_threadpool(self._decode, uploads, check)
        return _json({"picture": document.number})

    def _decode(self, uploads: list[Upload], check: Callable[[], None]) -> Document:
        burst = reference_first(uploads, may_differ=not self._given.psf, check=check) if uploads[1:] else []
        first = (burst or uploads)[0]
        document = Document(io.BytesIO(first.data), first.name, self._given, self._changed, burst)
        document.prepare(insists=False)
        check()
        return document

    def _accept(self, request: Request) -> Response:
        document = self._offered
        if document is None or document.number != request.path_params["picture"]:
            raise HTTPException(409, "another picture was opened meanwhile")
        self._offered = None
        self._show(document)
        return self._snapshot()

    def _description(self, request: Request) -> Response:
        return _json(self._document_of(request).description())

    async def _settings(self, request: Request) -> Response:
        steering = Steering.from_json(await _record(request))
        try:
            await run_in_threadpool(self._document_of(request).steer, steering)
        except InputError as refusal:
            area = "larger than the region" if steering.region else "larger than the picture"
            raise InputError(str(refusal).replace("larger than the picture", area)) from refusal
        return await run_in_threadpool(self._snapshot)

    async def _view(self, request: Request) -> Response:
        match await _record(request):
            case {"page": int(page), "box": box}:
                self._document_of(request).look(page, box_from_json(box))
                return _json({})
        raise InputError("the view cannot be read; reload the page")

    def _stop(self, request: Request) -> Response:
        self._document_of(request).stop()
        return self._snapshot()

    def _result(self, request: Request) -> Response:
        return _download(*self._document_of(request).save())

    def _blur(self, request: Request) -> Response:
        return _download(*self._document_of(request).save_the_blur())

    def _map(self, request: Request) -> Response:
        data, side = self._document_of(request).blur_map(request.path_params["page"])
        return Response(data, 200, {"Square-Side": str(side)}, "image/png")

    def _tile(self, request: Request) -> Response:
        document, asked = self._document_of(request), request.path_params
        page = document.page(asked["page"])
        page = document.easel.pages[asked["page"]] if asked["side"] == "after" else page
        level = min(asked["level"], 24)
        if (box := display.tile_box(page, level, asked["column"], asked["row"])) is None:
            raise HTTPException(404)
        stretch = _stretch(request, document.stretch(asked["page"]))
        return Response(display.png_of(page, box, stretch, level), media_type="image/png")

    def _candidate(self, request: Request) -> Response:
        document, asked = self._document_of(request), request.path_params
        shortlist = document.shortlist(asked["shortlist"])
        if not (shortlist and shortlist.estimate and 1 <= asked["rank"] <= len(shortlist.estimate.ranked)):
            raise HTTPException(404)
        if asked["what"] == "kernel":
            data = display.kernel_png(shortlist.estimate.candidate(asked["rank"]).kernel)
        else:
            detail = shortlist.detail(asked["rank"])
            data = display.png_of(detail, frame_of(detail), document.stretch(shortlist.page))
        return Response(data, media_type="image/png")


def _static(request: Request) -> Response:
    name = request.path_params.get("name", "index.html")
    if name not in {file.name for file in _STATIC.iterdir()}:
        raise HTTPException(404)
    return Response((_STATIC / name).read_bytes(), media_type=_TYPES.get(name.rpartition(".")[2]))


def _bare(name: str) -> str:
    name = re.split(r"[/\\]", name)[-1].replace("\0", "")
    return name if name.strip(".") else "picture"


def _download(name: str, data: bytes | memoryview) -> Response:
    disposition = f"attachment; filename*=UTF-8''{quote(name, safe='', errors='replace')}"
    return Response(data, 200, {"Content-Disposition": disposition}, "application/octet-stream")


def _stretch(request: Request, usual: display.Stretch) -> display.Stretch:
    asked = request.query_params
    try:
        black, stops = float(asked.get("black", 0)), float(asked.get("stops", 0))
    except ValueError:
        black = stops = math.nan
    if not (
        abs(black) <= 1 and abs(stops) <= 16 and (curve := asked.get("curve", "linear")) in display.CURVES
    ):
        raise InputError("the stretch cannot be read; reload the page")
    return usual.adjust(black, stops, curve)


def _check_length(request: Request, most: int, complaint: str) -> None:
    """Refuse a body before it is read. The server holds a request to the length that it states."""
    length = request.headers.get("content-length")
    if length is None or "transfer-encoding" in request.headers:
        raise HTTPException(411, "the request does not state its length")
    if int(length) > most:
        raise HTTPException(413, complaint)


async def _record(request: Request) -> Any:
    _check_length(request, _LARGEST_RECORD, "the settings are too long")
    try:
        return json.loads(await request.body())
    except (ValueError, RecursionError):
        raise InputError("the request cannot be read; reload the page") from None


def _json(record: Any, status: int = 200) -> Response:
    """Write ASCII, since the name of a file need not be valid Unicode."""
    return Response(json.dumps(record, allow_nan=False), status, media_type="application/json")


def _complaint(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return _json({"error": plain(error.detail)}, error.status_code)
    text = "the memory ran out; close other programs" if isinstance(error, MemoryError) else str(error)
    return _json({"error": plain(text)}, 400)
