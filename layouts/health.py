"""`python -m layouts.health` exits with 0 if this machine's server answers. It is the container's health check."""

import base64
import sys
from http.client import HTTPConnection, HTTPException

from identifier.settings import Settings


def is_healthy(settings: Settings) -> bool:
    """Ask over loopback, with the password if there is one."""
    credentials = base64.b64encode(f":{settings.password or ''}".encode()).decode()
    connection = HTTPConnection("127.0.0.1", settings.port, timeout=5)
    try:
        connection.request("GET", f"{settings.prefix}health", headers={"Authorization": f"Basic {credentials}"})
        return connection.getresponse().status == 200
    except (OSError, HTTPException):
        return False


if __name__ == "__main__":
    sys.exit(not is_healthy(Settings.from_environment()))
