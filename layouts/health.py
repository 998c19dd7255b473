"""`python -m layouts.health` exits with 0 if this machine's server answers. It is the container's health check."""

import base64
import sys
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException

from identifier.settings import Settings

_TIMEOUT_SECONDS = 5  # a server that is silent for longer counts as down


def is_healthy(settings: Settings) -> bool:
    """Ask over loopback, with the password if there is one."""
    credentials = base64.b64encode(f":{settings.password or ''}".encode()).decode()
    connection = HTTPConnection("127.0.0.1", settings.port, timeout=_TIMEOUT_SECONDS)
    try:
        connection.request("GET", f"{settings.prefix}health", headers={"Authorization": f"Basic {credentials}"})
        return connection.getresponse().status == HTTPStatus.OK
    except (OSError, HTTPException):
        return False


if __name__ == "__main__":
    sys.exit(0 if is_healthy(Settings.from_environment()) else 1)
