"""The optional password, and the cookie that tells one browser's runs from another's."""

import hmac
import re
import secrets
from collections.abc import Callable, Iterable
from http import HTTPStatus
from typing import Any

from flask import Flask, Response, current_app, g, request

from identifier import limits
from identifier.runs.job import Job
from identifier.runs.lab import Lab
from identifier.settings import Settings
from layouts.web.helpers import Helpers

COOKIE = "delaylab"
_COOKIE_SECONDS = 400 * 86_400  # 400 days, the longest that browsers keep a cookie
_SECRET_BYTES = 32  # random, and so far too many to guess
_SECRET = re.compile(f"[0-9a-f]{{{2 * _SECRET_BYTES}}}")
_CALLBACK_BYTES = 20 * limits.SCENARIO_BYTES  # a callback carries a scenario several times over, field by field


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
        if path + "/" == prefix:
            environ["PATH_INFO"] = prefix
        elif not path.startswith(prefix):
            environ["PATH_INFO"] = prefix + path.lstrip("/")
        return application(environ, start_response)

    return prefixed


def _first_proxy_says(header: str) -> str:
    """A forwarding header's first entry, which is that of the proxy nearest the browser."""
    first_entry = request.headers.get(header, "").partition(",")[0]
    return first_entry.strip().lower()


def _came_by_https() -> bool:
    """Any sender's headers are believed, since a false claim only keeps that sender from getting its cookie."""
    if request.is_secure or _first_proxy_says("X-Forwarded-Proto") == "https":
        return True
    return bool(re.search(r'proto="?https', _first_proxy_says("Forwarded")))


def _gave_password(password: str) -> bool:
    given = request.authorization.password if request.authorization else None
    return hmac.compare_digest((given or "").encode(), password.encode())


def register(server: Flask, settings: Settings) -> None:
    """Put every route behind the password, if there is one, and give each browser its secret."""
    server.wsgi_app = _with_prefix(server.wsgi_app, settings.prefix)  # type: ignore[method-assign,assignment]

    @server.before_request
    def admit() -> Response | None:
        if settings.password and not _gave_password(settings.password):
            message = "Delay Lab needs its access password. Any user name will do."
            challenge = {"WWW-Authenticate": 'Basic realm="Delay Lab", charset="UTF-8"'}
            return Response(message, HTTPStatus.UNAUTHORIZED, challenge)
        request.max_content_length = limits.UPLOAD_BYTES if request.endpoint == "api.upload" else _CALLBACK_BYTES
        cookie = request.cookies.get(COOKIE, "")
        g.owner = cookie if _SECRET.fullmatch(cookie) else secrets.token_hex(_SECRET_BYTES)
        return None

    @server.after_request
    def set_cookie(response: Response) -> Response:
        if "owner" in g and request.path == settings.prefix:
            response.set_cookie(
                COOKIE,
                g.owner,
                max_age=_COOKIE_SECONDS,
                path=settings.prefix.rstrip("/") or "/",
                httponly=True,
                samesite="Lax",
                secure=_came_by_https(),
            )
            response.headers["Cache-Control"] = "no-store"
        response.headers["X-Content-Type-Options"] = "nosniff"
        return response
