"""Puts the pages and the API together, behind the access rules."""

import gzip
from collections.abc import Awaitable, Callable
from functools import cache

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import FileResponse, HTMLResponse, JSONResponse, PlainTextResponse
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

import daq
from daq.daemon.status import is_alive, read_status
from daq.errors import InputError, RunError
from daq.store.database import NoData
from daq.web import api, monitoring, pages
from daq.web.access import TOKEN_VARIABLE, carries_token, names_loopback
from daq.web.data.sweeps import NotFound
from daq.web.rendering import STATIC, plotly_path, render
from daq.web.source import Source, now_ms, stand_of

_HEADERS = {
    # Plotly styles its elements inline, and draws heat maps and saved pictures through data: and blob: addresses.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


def create_app(source: Source, *, token: str | None = None, loopback: bool = True) -> FastAPI:
    app = FastAPI(title="pvstand", version=daq.__version__, docs_url=None, redoc_url=None)
    app.state.source = source
    for router in (pages.router, api.router, monitoring.router):
        app.include_router(router)
    app.add_api_route("/static/plotly.min.js", _plotly, include_in_schema=False)
    app.mount("/static", StaticFiles(directory=STATIC))
    for error in (InputError, RunError, NotFound, RequestValidationError, HTTPException):
        app.add_exception_handler(error, _explain)
    app.add_middleware(GZipMiddleware, compresslevel=1)

    @app.middleware("http")
    async def guard(request: Request, answer: Callable[[Request], Awaitable[Response]]) -> Response:
        response = _refusal(request, token, loopback) or await answer(request)
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    return app


def _refusal(request: Request, token: str | None, loopback: bool) -> Response | None:
    if loopback and not names_loopback(request.headers.get("host", "")):
        return PlainTextResponse("This dashboard answers only to localhost and loopback addresses.", 421)
    if token and not carries_token(request.headers.get("authorization", ""), token):
        hint = f"Give the server's {TOKEN_VARIABLE} as the password, with any user name, or as a bearer token."
        return PlainTextResponse(hint, 401, {"WWW-Authenticate": 'Basic realm="pvstand", charset="UTF-8"'})
    return None


@cache
def _packed_plotly() -> bytes:
    return gzip.compress(plotly_path().read_bytes(), 4)


def _plotly(request: Request) -> Response:
    headers = {"Cache-Control": "private, max-age=86400", "Vary": "Accept-Encoding"}
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(_packed_plotly(), headers=headers | {"Content-Encoding": "gzip"}, media_type="text/javascript")
    return FileResponse(plotly_path(), headers=headers, media_type="text/javascript")


def _explain(request: Request, error: Exception) -> Response:
    code, message = _code_and_message(error)
    if request.url.path.startswith("/api/"):
        return JSONResponse({"error": message}, code)
    stand = stand_of(request)
    if isinstance(error, NoData):
        return HTMLResponse(render("empty.html", stand, None, message=message))
    if isinstance(error, RunError):
        status = read_status(stand, None)
        running = status if status and is_alive(stand, status, now_ms()) else None
        return HTMLResponse(render("away.html", stand, None, message=message, status=running), code)
    return HTMLResponse(render("refused.html", stand, None, message=message), code)


def _code_and_message(error: Exception) -> tuple[int, str]:
    if isinstance(error, RequestValidationError):
        return 400, "; ".join(f"{problem['loc'][-1]}: {problem['msg']}" for problem in error.errors())
    if isinstance(error, HTTPException):
        return error.status_code, error.detail
    return 400 if isinstance(error, InputError) else 404 if isinstance(error, NotFound) else 503, str(error)
