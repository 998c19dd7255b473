"""Compression, and how long a browser may keep what it is sent."""

import gzip
import hashlib

from flask import Flask, Response, request

_YEAR = 365 * 86_400
_COMPRESSIBLE = ("text/", "application/json", "application/javascript", "image/svg", "font/ttf")
_LEAST_BYTES = 1000
_QUICKEST, _USUAL = 1, 6  # levels of gzip
_STATIC = ("/_dash-component-suites/", "/assets/", "/vendor/")

_compressed: dict[bytes, bytes] = {}  # the static files, by their digests


def _packed(content: bytes, is_static: bool) -> bytes:
    if not is_static:
        return gzip.compress(content, _QUICKEST)
    digest = hashlib.sha1(content, usedforsecurity=False).digest()
    if digest not in _compressed:
        _compressed[digest] = gzip.compress(content, _USUAL)
    return _compressed[digest]


def deliver(server: Flask) -> None:
    """Compress text. A static file whose address holds its version is kept for a year, and others are checked."""

    @server.after_request
    def finish(response: Response) -> Response:
        if response.status_code != 200 or "attachment" in response.headers.get("Content-Disposition", ""):
            return response
        is_static = any(part in request.path for part in _STATIC)
        if is_static and request.query_string:
            response.headers["Cache-Control"] = f"max-age={_YEAR}, immutable"
        if not (response.mimetype or "").startswith(_COMPRESSIBLE):
            return response
        response.vary.add("Accept-Encoding")
        response.direct_passthrough = False
        if request.accept_encodings["gzip"] and len(content := response.get_data()) >= _LEAST_BYTES:
            response.set_data(_packed(content, is_static))
            response.content_encoding = "gzip"
        return response
