"""The largest errors against time."""

from layouts.results.panels.base import Panel, live_curve, plot_grid

PANEL = Panel(
    "Errors",
    lambda: [plot_grid(live_curve("parameter-error"), live_curve("state-error-size"))],
    caption="How far the worst estimate and the worst state are from the truth, on logarithmic axes.",
)
