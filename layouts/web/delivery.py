"""Compression, and how long a browser may keep what it is sent."""

import gzip
import hashlib
from http import HTTPStatus

from flask import Flask, Response, request

_YEAR = 365 * 86_400  # seconds
_COMPRESSIBLE = ("text/", "application/json", "application/javascript", "image/svg", "font/ttf")
_LEAST_BYTES = 1000  # a smaller body fits in one packet as it is
_DYNAMIC_LEVEL = 1  # gzip's quickest, for what is compressed at every request
_STATIC_LEVEL = 6  # gzip's usual, for what is compressed once
_STATIC = ("/_dash-component-suites/", "/assets/", "/vendor/")

_compressed: dict[bytes, bytes] = {}  # the static files, by their digests


def _gzipped(content: bytes, is_static: bool) -> bytes:
    if not is_static:
        return gzip.compress(content, _DYNAMIC_LEVEL)
    digest = hashlib.sha1(content, usedforsecurity=False).digest()
    if digest not in _compressed:
        _compressed[digest] = gzip.compress(content, _STATIC_LEVEL)
    return _compressed[digest]


def _compress(response: Response, is_static: bool) -> None:
    response.vary.add("Accept-Encoding")
    response.direct_passthrough = False  # so that a file's content can be read here
    if not request.accept_encodings["gzip"]:
        return
    content = response.get_data()
    if len(content) >= _LEAST_BYTES:
        response.set_data(_gzipped(content, is_static))
        response.content_encoding = "gzip"


def register(server: Flask) -> None:
    """Compress text. A static file whose address holds its version is kept for a year, and others are checked."""

    @server.after_request
    def finish(response: Response) -> Response:
        is_download = "attachment" in response.headers.get("Content-Disposition", "")
        if response.status_code != HTTPStatus.OK or is_download:
            return response
        is_static = any(part in request.path for part in _STATIC)
        if is_static and request.query_string:
            response.headers["Cache-Control"] = f"max-age={_YEAR}, immutable"
        if (response.mimetype or "").startswith(_COMPRESSIBLE):
            _compress(response, is_static)
        return response
