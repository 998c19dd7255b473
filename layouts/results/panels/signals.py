"""The input, the output and the states against time."""

from layouts.results.panels.base import Panel, live_curve, plot_grid

PANEL = Panel(
    "Signals",
    lambda: [plot_grid(live_curve("output"), live_curve("input"), live_curve("state-error"))],
    caption=(
        "All that the identifier sees, and its estimate of y, which under least squares is y itself. "
        "A signal too fast to draw shows as a band."
    ),
)
