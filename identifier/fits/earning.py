"""How much of the score of a user's own model is due to its inputs, and not just to its starting state."""

import numpy as np

from identifier.arrays import Floats
from identifier.data.record import Record
from identifier.estimation.feedback import controller_between
from identifier.estimation.input_effect import Effect, fit_without_input, has_effect
from identifier.estimation.stillness import first_change, is_seen_at_rest
from identifier.estimation.uncertainty import fit_percent
from identifier.estimation.validation import FITTED, POOR_FIT, Findings, Series

_FALSE_MOTION = 0.1  # of y's range: an unforced model that moves by more than this does not start at rest
_ASSUMED_LAG = 0.25  # of the fitted time: it stands in for a time constant, which a nonlinear model does not have


def _has_fixed_set_point(inputs: Floats, y: Floats) -> bool:
    """Whether some input, of shape (inputs, samples), is only a controller's answer to y."""
    for u in inputs:
        controller = controller_between(u, y)
        if controller and controller.needs_no_set_point:
            return True
    return False


def _leaves_rest(record: Record, time: Floats, y: Floats, unforced: Floats) -> bool:
    """Whether the rig is seen at rest until an input first moves, while the model moves by itself."""
    if not np.ptp(unforced) > _FALSE_MOTION * np.ptp(y):
        return False
    inputs = zip(record.data.inputs, record.data.earlier_inputs, strict=True)
    first_move = min(first_change(record.time, u, earlier) for u, earlier in inputs)
    return is_seen_at_rest(time, y, first_move, _ASSUMED_LAG * np.ptp(time))


def findings_of(record: Record, series: Series, unforced: Floats) -> Findings:
    """Compare a free run with `unforced`, the same run with the inputs held as they were before the record.

    `record` is the fit's first, and `unforced` has a value for each of the series' samples.
    """
    fitted = (series.role == FITTED) & np.isfinite(series.y)
    y = series.y[fitted]
    simulated = series.simulated[fitted]
    unforced = unforced[fitted]
    if not record.inputs:
        return Findings()
    forced = simulated - unforced
    if not np.isfinite(forced).all():
        return Findings()
    findings = Findings(fit_without_input=fit_without_input(y, unforced), has_own_motion=True)

    in_first_record = series.record[fitted] == 0
    inputs = record.data.inputs[:, fitted[: len(record.time)]]
    is_poor_fit = (fit_percent(y, simulated) or 0.0) < POOR_FIT
    if is_poor_fit and _has_fixed_set_point(inputs, y[in_first_record]):
        return findings._replace(feedback="fixed-set-point")

    # The remaining tests need a free run through one record, in which every input varies.
    if series.is_predicted or not in_first_record.all() or not np.ptp(inputs, axis=1).all():
        return findings
    time = series.time[fitted]
    if _leaves_rest(record, time, y, unforced):
        findings = findings._replace(leaves_rest=True)
    if has_effect(time, y, Effect(forced, forced[None]), [unforced]):
        return findings
    columns = [channel.column for channel in record.data.input_channels]
    return findings._replace(idle_inputs=columns, is_unearned=True)
