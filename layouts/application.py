"""Builds the Dash app."""

from dash import Dash, _dash_renderer
from flask import Flask

from identifier.runs.lab import Lab
from identifier.settings import Settings
from layouts import shell
from layouts.resources import ASSETS, MATH_FONT, PLOTLY, font_face
from layouts.web import access, delivery, routes, stage
from layouts.web.helpers import Helpers


def create_app(settings: Settings | None = None) -> Dash:
    """The page and its routes. It starts no worker."""
    settings = settings or Settings.from_environment()
    # Mantine needs React 19, and Dash serves 18 unless told. Dash documents this private call as the way to tell it.
    _dash_renderer._set_react_version("19.2.4")  # noqa: SLF001
    server = Flask(__name__, static_folder=None)
    server.extensions["lab"] = Lab(settings)
    server.extensions["helpers"] = Helpers(settings)
    access.register(server, settings)
    delivery.register(server)
    for blueprint in (routes.blueprint, stage.blueprint):
        server.register_blueprint(blueprint, url_prefix=settings.prefix.rstrip("/"))
    app = Dash(
        __name__,
        server=server,  # type: ignore[arg-type]
        title="Delay Lab",
        update_title="",
        assets_folder=str(ASSETS),
        url_base_pathname=settings.prefix,
        external_scripts=[settings.prefix + PLOTLY.address],
        meta_tags=[{"name": "viewport", "content": "width=device-width, initial-scale=1"}],
        suppress_callback_exceptions=True,
    )
    icon = f'<link rel="icon" href="{app.get_asset_url("icon.svg")}">'
    font = f"<style>{font_face(settings.prefix + MATH_FONT.address)}</style>"
    app.index_string = app.index_string.replace("<html>", '<html lang="en">')
    app.index_string = app.index_string.replace("{%favicon%}", icon + font)
    app.layout = shell.layout()
    shell.register(app)
    return app
