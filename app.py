"""Delay Lab's page: `python app.py`, or `app:server` for a WSGI server beside `delaylab worker` processes."""

from layouts.application import create_app
from layouts.serve import main

if __name__ == "__main__":
    raise SystemExit(main())

app = create_app()
server = app.server
