"""The Fit button: from the form and its logs to a job."""

from typing import Any

from dash import Dash, Input, Output, State, ctx, no_update

from identifier.errors import InputError
from identifier.fits.fitting import typed_model
from identifier.models.equations import vocabulary
from layouts.editor.state import EDITOR, current_draft
from layouts.records import equations, work
from layouts.records.sources import RECORD_FIELDS, Log, input_before_in, optional_number, with_logs
from layouts.web.access import lab, owner
from layouts.widgets import refusal, script

_MODEL_FIELDS = ("order", "integrators", "max-delay", "between", "subtract", "warm-up", "input-before", "equations")
_FIELDS = (*RECORD_FIELDS, *_MODEL_FIELDS)
_DEFAULTS = ("auto", "none")  # choices that leave an option to the fit


def _options(form: dict[str, Any], has_matrices: bool) -> dict[str, Any]:
    """The fit's options that apply to the chosen kind of model."""
    options = {
        "between_samples": form["between"],
        "warm_up": optional_number(form["warm-up"], "Warm-up samples"),
        "input_before": input_before_in(form),
        "keep_bad_samples": bool(form["keep-bad"]),
        "max_delay": optional_number(form["max-delay"], "Largest dead time"),
    }
    if form["fit-mode"] == "linear":
        options["order"] = form["order"]
        options["integrators"] = form["integrators"]
    elif has_matrices:
        options["subtract"] = form["subtract"]
    return {name: value for name, value in options.items() if value not in _DEFAULTS}


def _current_request() -> work.FitRequest:
    """The fit that the page describes, from the states of the Fit button's callback. Raises `InputError`."""
    bindings, cells, *_ = ctx.states_list
    form = {name: ctx.states[f"{name}.value"] for name in _FIELDS}
    form["keep-bad"] = ctx.states["keep-bad.checked"]
    log = ctx.states["log.data"]
    further_logs: list[dict[str, str]] = []
    typed = matrices = bound = None
    if form["fit-mode"] == "equations":
        vocabulary(form["equations"])  # a fault in the equations is reported before any in the tables
        typed = equations.typed_in(form["equations"], cells)
        bound = equations.bound_columns(bindings) if log else None
        further_logs = ctx.states["more-logs.data"] or []
    elif form["fit-mode"] == "scenario":
        scenario = current_draft().scenario()
        typed = typed_model(None, scenario, max_delay=_options(form, has_matrices=False).get("max_delay"))
        matrices = None if typed else scenario.to_dict()
    second_log = ctx.states["second-log.data"]
    return work.FitRequest(
        logs=[Log.of(each) for each in (log, *further_logs)],
        second=Log.of(second_log) if second_log else None,
        form=form,
        bound=bound,
        typed=typed,
        scenario=matrices,
        options=_options(form, has_matrices=bool(matrices)),
    )


def register(app: Dash) -> None:
    """Start a fit on a click, and clear a refusal at the next edit."""
    app.clientside_callback(
        script("nothing"),
        Output("fit-refusal", "children", allow_duplicate=True),
        *(Input(name, "value") for name in (*_FIELDS, equations.BINDINGS, equations.CELLS)),
        Input("second-log", "data"),
        Input("more-logs", "data"),
        prevent_initial_call=True,
    )

    @app.callback(
        Output("fit", "data"),
        Output("fit-refusal", "children"),
        Input("fit-start", "n_clicks"),
        State(equations.BINDINGS, "value"),
        State(equations.CELLS, "value"),
        *(State(name, "data") for name in ("log", "second-log", "more-logs")),
        *(State(name, "value") for name in _FIELDS),
        State("keep-bad", "checked"),
        *EDITOR,
        prevent_initial_call=True,
    )
    def start(*_: Any) -> tuple[Any, Any]:
        try:
            request = _current_request()
            logs = [*request.logs, request.second] if request.second else request.logs
            job_id = with_logs(logs, work.submit_fit, request, lab().settings, owner())
        except InputError as error:
            return no_update, refusal(error)
        return {"id": job_id}, None
