"""The optional password, and the cookie that tells one browser's runs from another's."""

import hmac
import re
import secrets
from collections.abc import Callable, Iterable
from typing import Any

from flask import Flask, Response, current_app, g, request

from identifier import limits
from identifier.runs.job import Job
from identifier.runs.lab import Lab
from identifier.settings import Settings
from layouts.web.helpers import Helpers

COOKIE = "delaylab"
_COOKIE_SECONDS = 400 * 86_400
_CALLBACK_BYTES = 20 * limits.SCENARIO_BYTES


def lab() -> Lab:
    """The store and queue of the running app."""
    return current_app.extensions["lab"]


def helpers() -> Helpers:
    """The processes that do the running app's heavy work."""
    return current_app.extensions["helpers"]


def owner() -> str:
    """The secret of the browser that is asking."""
    return g.owner


def own_job(job_id: object) -> Job:
    """One of this browser's jobs. Raises `InputError` for any other id."""
    return lab().store.find(owner(), job_id)


def _with_prefix(application: Any, prefix: str) -> Callable[[dict[str, Any], Any], Iterable[bytes]]:
    """Some proxies pass the path prefix on and some strip it; both work."""

    def prefixed(environ: dict[str, Any], start_response: Any) -> Iterable[bytes]:
        path = environ.get("PATH_INFO", "/")
        if not path.startswith(prefix):
            environ["PATH_INFO"] = prefix if path + "/" == prefix else prefix + path.lstrip("/")
        return application(environ, start_response)

    return prefixed


def _came_by_https() -> bool:
    """Any sender is believed, since a false claim only keeps its own cookie from it."""
    nearest_the_browser = request.headers.get("X-Forwarded-Proto", "").partition(",")[0].strip().lower()
    forwarded = request.headers.get("Forwarded", "").partition(",")[0].lower()
    return request.is_secure or nearest_the_browser == "https" or bool(re.search(r'proto="?https', forwarded))


def guard(server: Flask, settings: Settings) -> None:
    """Put every route behind the password, if there is one, and give each browser its secret."""
    server.wsgi_app = _with_prefix(server.wsgi_app, settings.prefix)  # type: ignore[method-assign,assignment]

    @server.before_request
    def admit() -> Response | None:
        given = request.authorization.password or "" if request.authorization else ""
        if settings.password and not hmac.compare_digest(given.encode(), settings.password.encode()):
            challenge = {"WWW-Authenticate": 'Basic realm="Delay Lab", charset="UTF-8"'}
            return Response("Delay Lab needs its access password. Any user name will do.", 401, challenge)
        request.max_content_length = limits.UPLOAD_BYTES if request.endpoint == "api.upload" else _CALLBACK_BYTES
        cookie = request.cookies.get(COOKIE, "")
        g.owner = cookie if re.fullmatch("[0-9a-f]{64}", cookie) else secrets.token_hex(32)
        return None

    @server.after_request
    def remember(response: Response) -> Response:
        if "owner" in g and request.path == settings.prefix:
            path = settings.prefix.rstrip("/") or "/"
            response.set_cookie(
                COOKIE, g.owner, _COOKIE_SECONDS, path=path, httponly=True, samesite="Lax", secure=_came_by_https()
            )
            response.headers["Cache-Control"] = "no-store"
        response.headers["X-Content-Type-Options"] = "nosniff"
        return response
