"""Serves the page on this computer's loopback address.

The page requests each picture itself, so a stalled page causes no work.
"""

from __future__ import annotations

import asyncio
import json
import logging
import re
import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any

from bokeh.settings import settings
from tornado import httpserver, iostream, web

from .._util import loopback
from ..errors import Error, InputError
from ..grating import APODIZATIONS
from ..results.flags import ADVICE, BIT, WARNINGS
from .download import csv_pieces, sensor_file_of
from .figures import COLOURS, figures
from .fitter import Fitter
from .form import form_of
from .live import Live
from .picture import View, picture
from .session import FIRST_PLOTTED, NEAR, Session
from .simulated import SLIDERS, Simulated

# The allowed `Host` headers. Any port is allowed, since the page may be reached by a tunnel.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?")
# These headers keep other sites from embedding the page or loading its data.
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
# The largest body of a request, in bytes.
_LARGEST_REQUEST = 1 << 20


def serve(session: Session, listener: socket.socket, on_ready: Callable[[str], object]) -> None:
    """Serve until interrupted. `on_ready` is called with the page's URL."""
    logging.getLogger("tornado.access").disabled = True
    layout, stopping = _layout(), threading.Event()
    static = {"path": str(Path(__file__).parent / "static"), "default_filename": "index.html"}
    routes: Any = [
        (r"/(layout|picture|form|readings\.csv|setup\.json|sensors\.toml)", _Queries),
        (r"/do/(zero|configure|save|control)", _Actions),
        (r"/(bokeh\.min\.js)", _Files, {"path": str(settings.bokehjs_path() / "js")}),
        (r"/(|\w+\.(?:js|css))", _Files, static),
    ]

    async def run(fitter: Fitter) -> None:
        application = web.Application(routes, session=session, fitter=fitter, layout=layout)
        server = httpserver.HTTPServer(application, max_body_size=_LARGEST_REQUEST)
        listener.setblocking(False)
        server.add_socket(listener)
        await asyncio.to_thread(stopping.wait)
        server.stop()
        await server.close_all_connections()
        await asyncio.gather(*(asyncio.all_tasks() - {asyncio.current_task()}))

    on_ready(f"http://{loopback.HOST}:{listener.getsockname()[1]}/")
    # Serve on another thread, so that Ctrl-C cannot interrupt the middle of a request.
    with closing(Fitter()) as fitter, ThreadPoolExecutor(1) as pool:
        try:
            serving = pool.submit(asyncio.run, run(fitter))
            while not serving.done():
                time.sleep(0.2)
            serving.result()
        finally:
            stopping.set()


def _layout() -> dict[str, Any]:
    """Return the parts of the page that never change, which it fetches once."""
    return {
        "figures": figures(),
        "colours": COLOURS,
        "near": NEAR,
        "first_plotted": FIRST_PLOTTED,
        "advice": {
            flag: {"words": words, "remedy": remedy, "warns": bool(BIT[flag] & WARNINGS)}
            for flag, (words, remedy) in ADVICE.items()
        },
        "sliders": {name: slider._asdict() for name, slider in SLIDERS.items()},
        "apodizations": list(APODIZATIONS),
    }


class _Guarded(web.RequestHandler):
    """Refuses the requests that another web site could make a browser send."""

    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        host, origin = self.request.headers.get("Host", ""), self.request.headers.get("Origin")
        if not _OWN_HOST.fullmatch(host) or origin not in (None, f"http://{host}"):
            self.set_status(403)
            self.finish({"error": "the viewer answers only its own page, at the URL it printed"})

    async def answer(self, work: Callable[[], dict[str, Any] | bytes]) -> None:
        """Call `work` on another thread, and send its result, or its error for the page to show."""
        try:
            result = await asyncio.to_thread(work)
        except Error as error:
            result = {"error": str(error)}
        except (ValueError, TypeError, LookupError, AttributeError) as error:
            self.set_status(400)
            result = {"error": f"the request cannot be served ({error!r}); reload the page"}
        self.write(result)

    def compute_etag(self) -> None:
        return None


class _Files(_Guarded, web.StaticFileHandler):
    """Serves the static files."""

    def get_content_type(self) -> str:
        """Set the type of scripts here, because Windows may call them plain text.

        A browser refuses to run a script of that type.
        """
        is_script = str(self.absolute_path).endswith(".js")
        return "text/javascript" if is_script else super().get_content_type()


class _Queries(_Guarded):
    """Answers the requests that change nothing."""

    async def get(self, what: str) -> None:
        session = self.settings["session"]
        if what == "layout":
            self.write(self.settings["layout"])
        elif what == "picture":
            await self.answer(lambda: picture(session, self.settings["fitter"], self._view()))
        elif what == "form":
            await self.answer(lambda: form_of(session.moment().monitor))
        elif what == "sensors.toml":
            self.set_header("Content-Type", "text/plain; charset=utf-8")
            await self.answer(lambda: sensor_file_of(session.moment(self._view().number).monitor))
        elif what == "setup.json":
            self.set_header("Content-Type", "application/json")
            await self.answer(lambda: session.setup(self._view().number))
        else:
            await self._download(session)

    def _view(self) -> View:
        return View(**json.loads(self.get_query_argument("view", "{}")))

    async def _download(self, session: Session) -> None:
        self.set_header("Content-Type", "text/csv; charset=utf-8")
        pieces = csv_pieces(session.rows())
        while piece := await asyncio.to_thread(next, pieces, ""):
            self.write(piece.encode(errors="backslashreplace"))
            try:
                await self.flush()
            except iostream.StreamClosedError:
                return


class _Actions(_Guarded):
    """Carries out the requests that change the run."""

    async def post(self, what: str) -> None:
        await self.answer(lambda: self._do(what))

    def _do(self, what: str) -> dict[str, Any]:
        session, given = self.settings["session"], json.loads(self.request.body)
        if not isinstance(session, Live):
            raise InputError("a recording is only read, and cannot be changed")
        warnings = []
        if what == "zero":
            warnings = session.zero()
        elif what == "save":
            warnings = session.save()
        elif what == "configure":
            form = given["names"], given["rows"], given["thermal"], given.get("formulas")
            warnings = session.configure(*form)
        elif isinstance(session, Simulated):
            session.control(given)
        else:
            raise InputError("only the simulated fibre has controls")
        return {"warnings": warnings} if warnings else {}
