"""How much of the score of a user's own model is earned by its inputs."""

import numpy as np

from identifier.arrays import Floats
from identifier.data.record import Record
from identifier.estimation.feedback import controller_between
from identifier.estimation.input_effect import Effect, fit_without_input, has_effect
from identifier.estimation.stillness import first_change, is_seen_at_rest
from identifier.estimation.uncertainty import fit_percent
from identifier.estimation.validation import FITTED, POOR_FIT, Findings, Series

_FALSE_MOTION = 0.1  # of y's range


def findings_of(record: Record, series: Series, unforced: Floats) -> Findings:
    """`unforced` is the free run with the inputs held as they were before the record, at the series' samples."""
    fitted = (series.role == FITTED) & np.isfinite(series.y)
    y = series.y[fitted]
    simulated = series.simulated[fitted]
    unforced = unforced[fitted]
    if not record.inputs or not np.isfinite(simulated - unforced).all():
        return Findings()
    found = Findings(fit_without_input=fit_without_input(y, unforced), has_own_motion=True)
    own = series.record[fitted] == 0
    inputs = record.data.inputs[:, fitted[: len(record.time)]]
    if (fit_percent(y, simulated) or 0.0) < POOR_FIT:
        controllers = (controller_between(u, y[own]) for u in inputs)
        if any(each and each.needs_no_set_point for each in controllers):
            return found._replace(feedback="fixed-set-point")
    if series.is_predicted or not own.all() or not np.ptp(inputs, axis=1).all():
        return found
    time = series.time[fitted]
    first_move = min(
        first_change(record.time, *each) for each in zip(record.data.inputs, record.data.earlier_inputs, strict=True)
    )
    if np.ptp(unforced) > _FALSE_MOTION * np.ptp(y) and is_seen_at_rest(time, y, first_move, np.ptp(time) / 4):
        found = found._replace(leaves_rest=True)
    response = simulated - unforced
    if has_effect(time, y, Effect(response, response[None]), [unforced]):
        return found
    return found._replace(idle_inputs=[channel.column for channel in record.data.input_channels], is_unearned=True)
