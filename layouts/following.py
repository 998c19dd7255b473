"""The wiring that the Records and Sweeps views share: each follows one job, and can stop it."""

from contextlib import suppress

from dash import Dash, Input, Output, State

from identifier.errors import InputError
from layouts.web.access import lab, own_job
from layouts.widgets import script


def follow_job(app: Dash, slot: str, follower: str) -> None:
    """Add the callbacks of a view that shows one job.

    The store `slot` holds the job's id, and the script `follower` polls for its status. The store `slot`-tick changes
    whenever the view should be drawn again, and the button `slot`-stop stops the job.
    """
    app.clientside_callback(script(follower), Input(slot, "data"))
    app.clientside_callback(
        script("jobProgress"),
        Output(f"{slot}-tick", "data"),
        Output(f"{slot}-stop", "disabled"),
        Input(f"{slot}-status", "data"),
        State(f"{slot}-tick", "data"),
    )

    @app.callback(Input(f"{slot}-stop", "n_clicks"), State(slot, "data"), prevent_initial_call=True)
    def stop(_clicks: int, shown: dict[str, str]) -> None:
        with suppress(InputError):
            lab().stop(own_job(shown["id"]))
