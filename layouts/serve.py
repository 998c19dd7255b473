"""The `delaylab-web` command: a production server with its workers."""

import argparse
import ipaddress
import logging
import signal
import sys
from collections.abc import Sequence
from contextlib import closing, suppress

from identifier import limits
from identifier.collector import collect_sparingly
from identifier.errors import InputError
from identifier.settings import Settings

_THREADS = 16  # enough that polls are answered while several requests wait for a helper process
_MOST_CONNECTIONS = 900  # under the usual limit of 1,024 open files
# A poll needs the interpreter's lock many times, and each time waits this long behind other work. Python's default
# is 5 ms.
_THREAD_SWITCH_SECONDS = 0.001
_EXIT_BAD_INPUT = 2  # as argparse has it
_EXIT_INTERRUPTED = 130  # the shell's code for Ctrl+C


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach a server on `host`."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def exposure_warning(settings: Settings) -> str | None:
    """What to tell someone who opens the lab to a network with no password."""
    if settings.password or is_loopback(settings.host):
        return None
    return (
        f"Warning: serving on {settings.host} with no password, so anyone who can reach it can use it. "
        "Set DELAYLAB_PASSWORD."
    )


def _serve(settings: Settings) -> None:
    """Take the port, start the workers, and serve. The slow imports wait until here, so that --help is quick."""
    from waitress import create_server

    from identifier.runs.pool import Pool
    from identifier.warmup import warm_up
    from layouts.application import create_app

    app = create_app(settings)
    host = settings.host
    try:
        server = create_server(
            app.server,
            host=host,
            port=settings.port,
            threads=_THREADS,
            clear_untrusted_proxy_headers=False,  # or the cookie could never be marked Secure behind a proxy
            connection_limit=_MOST_CONNECTIONS,
            asyncore_use_poll=True,
            max_request_body_size=limits.UPLOAD_BYTES + 1,
        )
    except (OSError, ValueError) as error:
        raise InputError(
            "--port", f"cannot listen on {host}:{settings.port} ({error}); choose another port or host"
        ) from None
    print("Starting. The very first start compiles the stepper, which takes a while.", flush=True)
    warm_up()
    with closing(Pool(settings)) as pool, suppress(KeyboardInterrupt):
        pool.wait_until_ready()
        port = getattr(server, "effective_port", settings.port)
        host_in_url = f"[{host}]" if ":" in host else host  # an IPv6 address goes in brackets
        print(f"Delay Lab is at http://{host_in_url}:{port}{settings.prefix}", flush=True)
        server.run()


def main(arguments: Sequence[str] | None = None) -> int:
    """Serve until interrupted, and return the exit code."""
    parser = argparse.ArgumentParser(prog="delaylab-web", description="Serve Delay Lab's page.", allow_abbrev=False)
    parser.add_argument("--host", metavar="H", help="default: DELAYLAB_HOST, or 127.0.0.1")
    parser.add_argument("--port", metavar="P", type=int, help="default: DELAYLAB_PORT, or 8050")
    options = parser.parse_args(arguments)
    collect_sparingly()
    sys.setswitchinterval(_THREAD_SWITCH_SECONDS)
    logging.basicConfig(format="%(asctime)s %(message)s", level=logging.WARNING)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # a class that polls together always queues a little
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        settings = Settings.from_environment(host=options.host, port=options.port)
        if warning := exposure_warning(settings):
            print(warning, file=sys.stderr, flush=True)
        _serve(settings)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return _EXIT_BAD_INPUT
    except KeyboardInterrupt:
        return _EXIT_INTERRUPTED
    return 0
