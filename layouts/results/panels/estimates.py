"""The estimates against time."""

from layouts.figures.curves import ESTIMATES
from layouts.results.panels.base import Panel, live_curve, plot_grid

PANEL = Panel("Estimates", lambda: [plot_grid(*map(live_curve, ESTIMATES))])
